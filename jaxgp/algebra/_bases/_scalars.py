"""The constants of a basis computation: integers, or integer polynomials in the parameters.

They stand for their field of fractions. Rows are scaled instead of divided, which saves a
greatest common divisor in every operation.
"""

import math
from collections.abc import Iterable
from typing import Any

from sympy.polys.rings import PolyElement

from jaxgp.algebra._bases._budget import spend

Scalar = Any
# The costs are fitted, so that a step takes about the same time whatever the scalars are.
_BITS_PER_STEP = 450
_POLYNOMIAL_COST = 4
_GCD_COST = 60


def size(scalar: Scalar) -> int:
    """Grows so that a product costs about the product of the sizes, in steps."""
    if isinstance(scalar, PolyElement):
        return _POLYNOMIAL_COST + sum(map(size, scalar.values()))
    return 1 + scalar.bit_length() // _BITS_PER_STEP


def _dense_size(polynomial: Scalar) -> int:
    """The size of the one integer that SymPy's gcd packs a polynomial into."""
    bits = max(number.bit_length() for number in polynomial.values())
    return bits * math.prod(degree + 1 for degree in polynomial.degrees()) // _BITS_PER_STEP


def cofactors(first: Scalar, second: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The greatest common divisor, and both scalars divided by it."""
    if second == 1:
        return second, first, second
    sizes = size(first), size(second)
    if not isinstance(first, PolyElement):
        spend(2 * math.prod(sizes))
        divisor = math.gcd(first, second)
        return divisor, first // divisor, second // divisor
    if min(len(first), len(second)) == 1:
        spend(_POLYNOMIAL_COST * sum(sizes))
    else:
        packed = _dense_size(first) * _dense_size(second) // 4
        spend(_GCD_COST * sum(sizes) + math.prod(sizes) + packed)
    return first.cofactors(second)


def content(scalars: Iterable[Scalar]) -> Scalar:
    """The greatest common divisor of at least one scalar."""
    divisor, *others = sorted(scalars, key=size)
    for scalar in others:
        if divisor == 1:
            break
        divisor = cofactors(scalar, divisor)[0]
    return divisor


def quotient(scalar: Scalar, divisor: Scalar) -> Scalar:
    """For a divisor that leaves no remainder."""
    spend(size(scalar) * (2 * size(divisor) + size(scalar) // 16))
    return scalar // divisor


def is_negative(scalar: Scalar) -> bool:
    return bool((scalar.LC if isinstance(scalar, PolyElement) else scalar) < 0)
