"""Parametrizations of boundary conditions on walls given as `f = 0`."""

import itertools
from collections.abc import Iterator
from typing import Any

import sympy as sp

from jaxgp._errors import InputError, as_count
from jaxgp.algebra._coefficients._symbols import (
    Coordinates,
    as_coordinates,
    as_expression,
    check_symbol_names,
)
from jaxgp.algebra._coefficients._zero_test import is_zero
from jaxgp.algebra._modules._elimination import Elimination
from jaxgp.algebra._modules._embedding import Embedding
from jaxgp.algebra._modules._inference import computation, in_inferred_ring
from jaxgp.algebra._modules._selection import irredundant
from jaxgp.algebra._operators._matrix import OperatorMatrix, as_matrix, diagonal
from jaxgp.algebra._operators._operator import is_array
from jaxgp.algebra._systems._conditions import Condition
from jaxgp.algebra._systems._parametrize import intersect
from jaxgp.algebra._systems._wall_factors import degree, factored_wall, is_factor, without_roots
from jaxgp.algebra._systems._written_conditions import with_exact_normal, without_denominators


def dirichlet(
    f: Any, coords: Any, *, size: int = 1, order: int = 1, common: bool = False
) -> OperatorMatrix:
    """Parametrize the functions that vanish on `f = 0`.

    Args:
        f: an expression, or a list of them for several walls.
        coords: the coordinates.
        size: the number of components, all of which vanish.
        order: 1 for the values, 2 for the first derivatives too, and so on.
        common: vanish only where every `f` does, as on an axis.

    Returns:
        A matrix of shape `(size, size)`; with `common`, of `size` rows and more columns.

    >>> import sympy as sp, jaxgp as jg
    >>> x, y, z = sp.symbols("x y z")
    >>> jg.dirichlet([x, 1 - x], (x, y), order=2)
    [[x**2*(1 - x)**2]]
    >>> jg.dirichlet([x, y], (x, y, z), common=True)
    [[x, y]]
    """
    coords, size, order = as_coordinates(coords), as_count(size, "size"), as_count(order, "order")
    walls = _as_walls(f, coords)
    if common:
        products = itertools.combinations_with_replacement(walls, order)
        functions = _needed(OperatorMatrix([[sp.Mul(*product)] for product in products], coords))
    else:
        functions = [_union(walls, coords) ** order]
    rows = [[g if i == j else 0 for j in range(size) for g in functions] for i in range(size)]
    return OperatorMatrix(rows, coords)


def boundary(f: Any, condition: Any) -> OperatorMatrix:
    """Parametrize the functions `u` with `condition @ u = 0` on `f = 0`.

    Args:
        f: an expression, or a list of them for several walls.
        condition: `m` conditions on `n` components, of shape `(m, n)`. If no entry is an
            operator, give it as `OperatorMatrix(rows, coords)`. A number that differs from one in
            the gradient of `f` by rounding alone is taken to be that one.

    Returns:
        A matrix of shape `(n, k)`.

    Use it in place of `slip` and `neumann` where the normal is not the gradient of `f` in all
    coordinates: in polar, cylindrical or spherical ones, and for a wall that moves in time.

    >>> import sympy as sp, jaxgp as jg
    >>> x = sp.Symbol("x")
    >>> (dx,) = jg.partials(x)
    >>> robin = jg.boundary(x, dx - 2)
    >>> ((dx - 2) @ robin).apply([sp.exp(x), sp.cos(x)]).subs(x, 0)
    Matrix([[0]])
    """
    matrix = as_matrix(condition)
    wall = without_roots(_union(_as_walls(f, matrix.coords), matrix.coords), matrix.coords)
    matrix = without_denominators(with_exact_normal(matrix, wall), wall)
    return Condition(wall, matrix).parametrization()


def neumann(f: Any, coords: Any) -> OperatorMatrix:
    """Parametrize the scalar functions whose normal derivative vanishes on `f = 0`.

    `f` is an expression, or a list of them. The result has shape `(1, k)`. The normal is the
    gradient of `f` in all of `coords`, so they must be Cartesian, and time must not be in `f`.
    Otherwise write the condition out. For a wall that moves along `x`, that is `boundary(f, dx)`.

    >>> import sympy as sp, jaxgp as jg
    >>> x = sp.Symbol("x")
    >>> jg.neumann(x, [x])
    [[x**2, x*dx - 1]]
    """
    coords = as_coordinates(coords)
    return Condition.normal_derivative(_simple_wall(f, coords), coords).parametrization()


def slip(f: Any, coords: Any) -> OperatorMatrix:
    """Parametrize the vector fields that are tangent to `f = 0`.

    `f` is an expression, or a list of them. In `d` coordinates the result has shape `(d, k)`.
    The normal is the gradient of `f`, so `coords` must be Cartesian, with one component along each
    and no time. Otherwise give `boundary` the normal: in polar coordinates it is
    `boundary(f, OperatorMatrix([[f.diff(r), f.diff(theta) / r]], (r, theta)))`.

    >>> import sympy as sp, jaxgp as jg
    >>> x, y = sp.symbols("x y")
    >>> jg.slip(y, (x, y))
    [[1, 0],
     [0, y]]
    """
    coords = as_coordinates(coords)
    return Condition.normal_component(_simple_wall(f, coords), coords).parametrization()


def _as_walls(f: Any, coords: Coordinates) -> list[sp.Expr]:
    many = is_array(f) or isinstance(f, Iterator)
    walls = [as_expression(wall) for wall in (f if many else [f])]
    if not walls:
        raise InputError("The list of walls is empty. Give at least one expression.")
    check_symbol_names(set(coords).union(*(wall.free_symbols for wall in walls)))
    for wall in walls:
        if is_zero(wall, coords):
            raise InputError(
                f"The wall function {wall} is identically zero, so every point would lie on the "
                "wall. Give a function that is zero on the wall only, such as x**2 + y**2 - 1."
            )
        if not wall.has(*coords):
            raise InputError(
                f"The wall function {wall} holds none of the coordinates {coords}, so it marks "
                "no wall. For a wall at x = a, write x - a."
            )
    return walls


def _union(walls: list[sp.Expr], coords: Coordinates) -> sp.Expr:
    """The product of the walls, with a factor that several share taken once."""
    are_straight = all(degree(wall, coords) == 1 for wall in walls)
    pairs = itertools.combinations(walls, 2)
    # Distinct straight walls share no factor, and a basis would multiply them all out.
    if are_straight and not any(is_factor(one, other, coords) for one, other in pairs):
        return sp.Mul(*walls)
    return intersect(*(diagonal([wall], coords) for wall in walls))[0, 0].apply(1)


@computation
def _needed(column: OperatorMatrix) -> list[sp.Expr]:
    """The functions in a column that are no combination of the others."""

    def work(embedding: Embedding) -> list[int]:
        problem = Elimination(embedding, column._rows, 1, are_columns=False)
        return irredundant(problem.module, list(problem.rows.values()))

    return [
        column[i, 0].apply(1) for i in in_inferred_ring(work, [column], inverts_denominators=False)
    ]


def _simple_wall(f: Any, coords: Coordinates) -> sp.Expr:
    """The wall with no repeated factor, which would have no gradient there."""
    wall = factored_wall(without_roots(_union(_as_walls(f, coords), coords), coords), coords)
    simple = set(wall.factors.values()) <= {1}
    return wall.written if simple else wall.scale * sp.Mul(*wall.factors)
