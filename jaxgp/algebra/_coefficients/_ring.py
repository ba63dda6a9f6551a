"""Coefficients as sparse polynomials in the generators of a differential algebra."""

import functools
from collections.abc import Iterable

import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from jaxgp.algebra._bases._budget import spend
from jaxgp.algebra._coefficients._presentation import Presentation

# Steps that one product of two terms with rational coefficients is worth.
_TERM_COST = 8
# It costs as much again for each so many bits in their numbers.
_BITS_PER_TERM = 300


@functools.lru_cache(maxsize=128)
def polynomial_ring(size: int, domain: sp.polys.domains.Domain) -> PolyRing:
    return PolyRing([f"g{i}" for i in range(size)], domain)


def multiply(first: PolyElement, second: PolyElement) -> PolyElement:
    length = 1 + (_bits(first) + _bits(second)) // _BITS_PER_TERM
    spend(_TERM_COST * len(first) * len(second) * length)
    return first * second


def _bits(polynomial: PolyElement) -> int:
    """The length of one of its numbers, which stands for all."""
    number = next(iter(polynomial.values()), 0)
    return int(number.numerator.bit_length() + number.denominator.bit_length())


def power(base: PolyElement, exponent: int) -> PolyElement:
    if len(base) == 1:
        return base**exponent
    result = base.ring.one
    for _ in range(exponent):
        result = multiply(result, base)
    return result


def variables(polynomial: PolyElement) -> set[int]:
    return {i for i, degree in enumerate(polynomial.degrees()) if degree > 0}


class CoefficientRing:
    """Polynomials over the rationals in generators, each of which may obey one relation."""

    def __init__(self, presentation: Presentation) -> None:
        self.coords, self.is_certain = presentation.coords, presentation.is_certain
        self.generators = generators = presentation.generators
        self._definition = presentation.definition
        self.ring = polynomial_ring(len(generators), sp.QQ)
        self._known = {g.symbol: gen for g, gen in zip(generators, self.ring.gens, strict=True)}

    def convert(self, expr: sp.Expr) -> PolyElement:
        if expr not in self._known:
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: sp.Expr) -> PolyElement:
        if expr.is_Rational:
            return self.ring.ground_new(sp.QQ(expr.p, expr.q))
        if (definition := self._definition(expr)) is not None:
            return self.convert(definition)
        if expr.is_Add:
            return sum(map(self.convert, expr.args), self.ring.zero)
        if expr.is_Mul:
            return functools.reduce(multiply, map(self.convert, expr.args))
        return power(self.convert(expr.base), int(expr.exp))

    def is_constant(self, index: int) -> bool:
        return not self.generators[index].value.has(*self.coords)

    def relation(self, index: int) -> PolyElement | None:
        relation = self.generators[index].relation
        return None if relation is None else self.convert(relation)

    def derivatives(self, index: int) -> list[PolyElement] | None:
        if self.is_constant(index):
            return [self.ring.zero] * len(self.coords)
        derivatives = self.generators[index].derivatives
        return None if derivatives is None else [*map(self.convert, derivatives)]

    @functools.cached_property
    def inverses(self) -> list[int]:
        return [i for i, g in enumerate(self.generators) if g.inverse_of is not None]

    def cleared(self, polynomials: list[PolyElement], inverses: Iterable[int]) -> list[PolyElement]:
        """All the polynomials times one denominator, so that none holds these inverses."""
        for index in sorted(inverses, reverse=True):
            degree = max((p.degree(index) for p in polynomials), default=0)
            if degree > 0:
                base = self.convert(self.generators[index].inverse_of)
                polynomials = [_homogenised(p, index, base, degree) for p in polynomials]
        return polynomials

    def numerator(self, polynomial: PolyElement) -> PolyElement:
        """A multiple, reduced by every relation and free of inverses: zero if the function is."""
        for index in reversed(range(len(self.generators))):
            if index in self.inverses:
                (polynomial,) = self.cleared([polynomial], [index])
            elif polynomial.degree(index) > 0 and (relation := self.relation(index)) is not None:
                spend(_TERM_COST * len(polynomial) * len(relation) * polynomial.degree(index))
                polynomial = polynomial.prem(relation, index)
        return polynomial

    def expression(self, polynomial: PolyElement) -> sp.Expr:
        """The polynomial multiplied out, with one constant for each product of functions."""
        constant = [self.is_constant(i) for i in range(len(self.generators))]
        groups: dict[sp.Expr, list[sp.Expr]] = {}
        for exponents, coefficient in polynomial.terms():
            powers = [g.value**n for g, n in zip(self.generators, exponents, strict=True)]
            function = sp.Mul(*(p for p, c in zip(powers, constant, strict=True) if not c))
            factor = sp.Mul(*(p for p, c in zip(powers, constant, strict=True) if c))
            # Powers of a primitive element collapse to the radicals that it was made from.
            factor = sp.expand(factor) if factor.is_number else factor
            groups.setdefault(function, []).append(sp.QQ.to_sympy(coefficient) * factor)
        return sp.Add(*(sp.Add(*factors) * function for function, factors in groups.items()))


def _homogenised(
    polynomial: PolyElement, index: int, base: PolyElement, degree: int
) -> PolyElement:
    result = polynomial.ring.zero
    for exponent in range(degree + 1):
        result = multiply(result, base) + polynomial.coeff_wrt(index, exponent)
    return result
