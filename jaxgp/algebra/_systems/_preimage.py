"""The columns `C` for which `M @ C` lies in the image of `N`: intersections and boundaries."""

import functools
from collections.abc import Callable

import sympy as sp

from jaxgp._errors import InputError
from jaxgp.algebra._bases._budget import attempt, limit
from jaxgp.algebra._coefficients._symbols import Coordinates
from jaxgp.algebra._modules._embedding import Embedding, Line
from jaxgp.algebra._modules._inference import computation, in_inferred_ring
from jaxgp.algebra._operators._matrix import OperatorMatrix, diagonal
from jaxgp.algebra._operators._operator import as_operator
from jaxgp.algebra._systems._closed_forms import corrected
from jaxgp.algebra._systems._search import Search
from jaxgp.algebra._systems._wall_factors import (
    FactoredWall,
    degree,
    inverts_a_factor,
    joint_wall,
    multiplier,
    split,
)

# The share of the budget that a ring gets when a coarser one can stand in for it.
_TRIAL_SHARE = 200
# The share for all sides of a polygon, one by one.
_SIDES_SHARE = 2


@computation
def preimage(
    outer: OperatorMatrix, N: OperatorMatrix, condition: OperatorMatrix | None
) -> OperatorMatrix:
    """`outer @ C`, where `M` is `condition @ outer`, or else `outer` itself.

    Where the exact ring is too slow, the factors of the walls become generators of their own,
    and then their derivatives too. Whatever is found in a coarser ring holds in the exact one.
    """
    coords, M = outer.coords, outer if condition is None else condition @ outer
    functions = [*map(multiplier, N._columns)]
    wall = joint_wall(filter(None, functions), coords)
    bare = OperatorMatrix._from_columns(map(_without_scale, N._columns), coords, N.shape[0])
    opaque = [f for f in [*wall.factors, *_leading_factors(outer)] if degree(f, coords) > 1]
    is_intersection = condition is None

    def search(embedding: Embedding) -> OperatorMatrix | None:
        if inverts_a_factor(embedding, wall):
            return None
        return Search(embedding, M, bare, outer, wall).result()

    def closed_form() -> OperatorMatrix | None:
        # Other factors could make the formula vanish at ordinary points of the wall.
        if is_intersection or (outer._order and not outer._is_constant):
            return None
        factors = corrected(M, wall)
        return None if factors is None else outer @ factors

    def exact_search(embedding: Embedding) -> OperatorMatrix | None:
        # With generic terms, a condition on derivatives has no finite set of generators.
        is_endless = M._order and not embedding.coefficient_ring.is_certain
        return (closed_form() if is_endless else None) or search(embedding)

    def side_by_side() -> OperatorMatrix | None:
        """The product of the powers that each factor would need by itself, if those span all."""
        if not all(functions) or len(set(functions)) > 1:
            return None
        powers = in_ring(power_of_each, opaque=[*wall.factors, *opaque])
        return outer @ diagonal([wall.power(powers)] * outer.shape[1], coords) if powers else None

    def power_of_each(embedding: Embedding) -> list[int] | None:
        powers = []
        for factor, count in wall.factors.items():
            side = FactoredWall(factor**count, sp.S.One, {factor: count})
            alone = diagonal([side.written] * N.shape[0], coords)
            power = Search(embedding, M, alone, outer, side).plain_power()
            if power is None or inverts_a_factor(embedding, side):
                return None
            powers.append(power)
        return powers

    in_ring = functools.partial(
        in_inferred_ring, matrices=[M.vstack(outer), bare], extra=[*wall.factors], divides=False
    )
    methods: list[Callable[[], OperatorMatrix | None]] = [lambda: in_ring(exact_search)]
    if opaque:
        coarse = functools.partial(in_ring, search, opaque=opaque)
        methods += [closed_form, coarse] if M._order else [coarse, closed_form, coarse]
        # The coarsest ring could not relate the slopes of the wall in other matrices to the wall.
        if is_intersection and all(functions):
            methods[1:] = coarse, functools.partial(coarse, opaque_derivatives=True)
    shares = [*(1 if m is closed_form else _TRIAL_SHARE for m in methods[:-1]), 1]
    if sides := _sides_of_polygon(wall, coords):
        # Corners are costly. The more there are, the sooner the walls are taken without them.
        methods += [side_by_side, closed_form, methods[-1]]
        shares[-1:] = 2 * sides**2, _SIDES_SHARE, 1, 1
    for method, share in zip(methods, shares, strict=True):
        result = attempt(method, limit() // share) if share > 1 else method()
        if result is not None:
            return result
    raise InputError(
        f"An operator has a root or a pole on the wall {wall.written} = 0, so its derivatives "
        "there do not exist. Use coordinates in which it is smooth, or multiply by that term "
        "after intersecting."
    )


def _sides_of_polygon(wall: FactoredWall, coords: Coordinates) -> int:
    """The number of straight factors; or 0 for a box or a single corner, which are cheap."""
    sides = [factor for factor in wall.factors if degree(factor, coords) == 1]
    is_slanted = any(len(side.free_symbols.intersection(coords)) > 1 for side in sides)
    return len(sides) if is_slanted and len(sides) > 2 else 0


def _without_scale(column: Line) -> Line:
    function = multiplier(column)
    if function is None:
        return column
    wall = split(function, column[0].coords)
    bare = as_operator(wall.product(wall.factors.values()), column[0].coords)
    return [entry if entry.is_zero else bare for entry in column]


def _leading_factors(M: OperatorMatrix) -> list[sp.Expr]:
    """The walls that an earlier intersection left in the coefficients of highest order."""
    terms = (term for row in M._rows for entry in row for term in entry._terms)
    leading = [c for index, c in terms if sum(index) == M._order]
    return list(joint_wall(leading, M.coords).factors)
