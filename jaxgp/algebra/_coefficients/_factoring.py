"""Keeps results in the user's own terms, since expanded polynomials cancel badly in floats."""

import collections
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp
from sympy.polys.rings import PolyElement

from jaxgp.algebra._bases._budget import spend
from jaxgp.algebra._coefficients._ring import CoefficientRing, variables
from jaxgp.algebra._coefficients._symbols import Coordinates


def origin_of(expressions: Iterable[sp.Expr], coords: Coordinates) -> list[sp.Expr]:
    """For each coordinate `x`, the constant `c` for which the user wrote `x - c` most often."""
    votes = {coord: collections.Counter({sp.S.Zero: 0}) for coord in coords}
    for node in _nodes(expressions):
        if node in votes:
            votes[node][sp.S.Zero] += 1
        elif node.is_Add:
            constant, varying = node.as_independent(*coords, as_Add=True)
            terms = [term.as_coeff_Mul() for term in sp.Add.make_args(varying)]
            linear = [(slope, coord) for slope, coord in terms if coord in votes]
            if len(linear) == 1 and len(terms) == 1:
                slope, coord = linear[0]
                votes[coord][-constant / slope] += 1
                votes[coord][sp.S.Zero] -= 1
    return [max(count, key=count.__getitem__) for count in votes.values()]


def _nodes(expressions: Iterable[sp.Expr]) -> Iterator[sp.Expr]:
    """The terms reached through sums, products and whole powers."""
    for expr in expressions:
        yield expr
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
            yield from _nodes(expr.args)


def sums_in(
    expressions: Iterable[sp.Expr], coefficient_ring: CoefficientRing
) -> list[tuple[sp.Expr, PolyElement]]:
    """The sums that the user wrote, with their polynomials, shortest first."""
    sums = {node: coefficient_ring.convert(node) for node in _nodes(expressions) if node.is_Add}
    pairs = [(node, polynomial) for node, polynomial in sums.items() if len(polynomial) > 1]
    return sorted(pairs, key=lambda pair: (len(pair[1]), pair[0].could_extract_minus_sign()))


def factored(
    polynomial: PolyElement,
    sums: Sequence[tuple[sp.Expr, PolyElement]],
    coefficient_ring: CoefficientRing,
) -> sp.Expr:
    """The polynomial as a product of the user's sums, a monomial, and what is left."""
    factors = []
    for written, divisor in sums:
        while len(polynomial) > 1 and variables(divisor) <= variables(polynomial):
            quotient = exact_quotient(polynomial, divisor)
            if quotient is None:
                break
            factors.append(written)
            polynomial = quotient
    common = tuple(map(min, zip(*polynomial, strict=True)))
    factors += [
        g.value**count for g, count in zip(coefficient_ring.generators, common, strict=True)
    ]
    return sp.Mul(coefficient_ring.expression(polynomial.quo_term((common, sp.QQ.one))), *factors)


def exact_quotient(polynomial: PolyElement, divisor: PolyElement) -> PolyElement | None:
    ring, quotient = polynomial.ring, {}
    while polynomial:
        spend(len(polynomial) // 4 + 8 * len(divisor))
        exponents = ring.monomial_div(polynomial.LM, divisor.LM)
        if exponents is None:
            return None
        quotient[exponents] = polynomial.LC / divisor.LC
        polynomial = polynomial - divisor.mul_term((exponents, quotient[exponents]))
    return ring.from_dict(quotient)
