"""Keeps results in the user's own terms, since expanded polynomials cancel badly in floats."""

import collections
import functools
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp
from sympy.polys.rings import PolyElement

from jaxgp.algebra._bases._budget import spend
from jaxgp.algebra._coefficients._ring import CoefficientRing, variables
from jaxgp.algebra._coefficients._symbols import Coordinates


def origin_of(expressions: Iterable[sp.Expr], coords: Coordinates) -> list[sp.Expr]:
    """For each coordinate `x`, the constant `c` for which the user wrote `x - c` most often."""

    # Remembered, since a long expression holds the same parts many times over.
    @functools.cache
    def votes(node: sp.Expr) -> collections.Counter[tuple[sp.Expr, sp.Expr]]:
        count = collections.Counter({(node, sp.S.Zero): 1} if node in coords else {})
        if node.is_Add:
            constant, varying = node.as_independent(*coords, as_Add=True)
            slope, coord = varying.as_coeff_Mul()
            if coord in coords:
                count[coord, -constant / slope] += 1
                count[coord, sp.S.Zero] -= 1
        for part in _parts(node):
            count.update(votes(part))
        return count

    total = collections.Counter({(coord, sp.S.Zero): 0 for coord in coords})
    for expression in expressions:
        total.update(votes(expression))
    return [max((k for k in total if k[0] == coord), key=total.__getitem__)[1] for coord in coords]


def _parts(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    """The arguments of a sum, a product or a whole power."""
    return expr.args if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer) else ()


def _subexpressions(expressions: Iterable[sp.Expr], seen: set[sp.Expr]) -> Iterator[sp.Expr]:
    for expr in expressions:
        if expr not in seen:
            seen.add(expr)
            yield expr
            yield from _subexpressions(_parts(expr), seen)


def sums_in(
    expressions: Iterable[sp.Expr], coefficient_ring: CoefficientRing
) -> list[tuple[sp.Expr, PolyElement]]:
    """The sums that the user wrote, with their polynomials, shortest first."""
    sums = {
        node: coefficient_ring.convert(node)
        for node in _subexpressions(expressions, set())
        if node.is_Add
    }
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


def share_a_factor(first: sp.Expr, second: sp.Expr, coefficient_ring: CoefficientRing) -> bool:
    """Whether `second`, or a root in it, has a varying factor in common with `first`."""
    # A root shows as its base once it is squared.
    one, other = coefficient_ring.convert(first), coefficient_ring.convert(second) ** 2
    common = coefficient_ring.numerator(one).gcd(coefficient_ring.numerator(other))
    return not all(map(coefficient_ring.is_constant, variables(common)))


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
