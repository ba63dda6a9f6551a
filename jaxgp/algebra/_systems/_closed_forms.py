"""Solutions of a boundary condition in closed form, which need no basis."""

import itertools
import math

import sympy as sp

from jaxgp.algebra._coefficients._differentiate import differentiate
from jaxgp.algebra._coefficients._zero_test import is_zero
from jaxgp.algebra._modules._embedding import MatrixLine
from jaxgp.algebra._operators._matrix import OperatorMatrix, diagonal
from jaxgp.algebra._operators._operator import Operator, as_operator, partials
from jaxgp.algebra._systems._wall_factors import FactoredWall, is_factor


def tangents(condition: OperatorMatrix) -> list[MatrixLine]:
    """For one condition without derivatives, the columns that meet it everywhere."""
    if condition.shape[0] != 1 or condition._order:
        return []
    (row,), zero = condition._rows, as_operator(0, condition.coords)
    return [
        [{i: row[j], j: -row[i]}.get(k, zero) for k in range(len(row))]
        for i, j in itertools.combinations(range(len(row)), 2)
    ]


def corrected(condition: OperatorMatrix, wall: FactoredWall) -> OperatorMatrix | None:
    """Any function less a correction, beside the functions that are flat enough on the wall.

    Let `c` have order `q`, and let `V` be its highest terms with the gradient of `f` in place of
    the partials. On the wall, `c(f**q h) = q! V h`. So with `V W = s I`, the correction of `g` is
    `f**q W c(g) / (q! s)`, and `g = s**(q + 1) h` removes the division. This reaches every smooth
    solution if `s` has no zero on the wall. The result is None if `s` vanishes on a whole factor.
    """
    coords, order, f = condition.coords, condition._order, wall.written
    gradient = [differentiate(f, coord) for coord in coords]

    def across(entry: Operator) -> sp.Expr:
        highest = (term for term in entry._terms if sum(term[0]) == order)
        return sp.Add(*(sp.Mul(c, *map(sp.Pow, gradient, index)) for index, c in highest))

    inverse, scale = _right_inverse(sp.Matrix([[*map(across, row)] for row in condition._rows]))
    if is_zero(scale, coords) or any(is_factor(factor, scale, coords) for factor in wall.factors):
        return None
    size = condition.shape[1]
    flat = diagonal([f ** (order + 1)] * size, coords)
    if size == condition.shape[0] and not order:
        return flat
    if columns := tangents(condition):
        return OperatorMatrix._from_columns(columns, coords, size).hstack(flat)
    residual = condition._map(lambda entry: _through_power(entry, scale, order))
    correction = (inverse * f**order / math.factorial(order)) @ residual
    return flat.hstack(diagonal([scale ** (order + 1)] * size, coords) - correction)


def _right_inverse(matrix: sp.Matrix) -> tuple[sp.Matrix, sp.Expr]:
    """`W` and `s` with `matrix * W = s I`, both free of division and left unexpanded."""
    right = sp.eye(matrix.rows) if matrix.is_square else matrix.T
    square = matrix * right
    indices = range(square.rows)
    cofactors = [
        [(-1) ** (i + j) * _determinant(square.minor_submatrix(i, j)) for i in indices]
        for j in indices
    ]
    return right * sp.Matrix(cofactors), _determinant(square)


def _determinant(matrix: sp.Matrix) -> sp.Expr:
    if not matrix.rows:
        return sp.S.One
    entries = ((j, entry) for j, entry in enumerate(matrix[0, :]) if entry != 0)
    return sp.Add(*((-1) ** j * e * _determinant(matrix.minor_submatrix(0, j)) for j, e in entries))


def _through_power(operator: Operator, scale: sp.Expr, order: int) -> Operator:
    """`(1/scale) * operator * scale**(order + 1)`, written without a division."""
    coords = operator.coords
    total = as_operator(0, coords)
    for index, coefficient in operator._terms:
        term, exponent = as_operator(1, coords), order + 1
        for partial, coord, count in zip(partials(coords), coords, index, strict=True):
            for _ in range(count):
                term = (scale * partial + exponent * differentiate(scale, coord)) * term
                exponent -= 1
        total += coefficient * scale ** (exponent - 1) * term
    return total
