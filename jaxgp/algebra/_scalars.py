"""The constants of a basis computation: integers, or integer polynomials in the parameters.

They stand for their field of fractions. Rows are scaled instead of divided, which saves a
greatest common divisor in every operation.
"""

import math
from collections.abc import Iterable
from typing import Any

from jaxgp.algebra._budget import spend

Scalar = Any
_POLYNOMIAL_COST = 4
_GCD_COST = 60


def size(scalar: Scalar) -> int:
    """Grows so that a product costs about the product of the sizes, in steps."""
    if isinstance(scalar, dict):
        return _POLYNOMIAL_COST + sum(map(size, scalar.values()))
    return 1 + scalar.bit_length() // 400


def cofactors(first: Scalar, second: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The greatest common divisor, and both scalars divided by it."""
    if not isinstance(first, dict):
        divisor = math.gcd(first, second)
        return divisor, first // divisor, second // divisor
    if second == 1:
        return second, first, second
    sizes = size(first), size(second)
    is_simple = min(len(first), len(second)) == 1
    spend(_POLYNOMIAL_COST * sum(sizes) if is_simple else _GCD_COST * sum(sizes) + math.prod(sizes))
    return first.cofactors(second)


def content(scalars: Iterable[Scalar]) -> Scalar:
    """The greatest common divisor of at least one scalar."""
    listed = list(scalars)
    if not isinstance(listed[0], dict):
        return math.gcd(*listed)
    divisor, *others = sorted(listed, key=len)
    for scalar in others:
        if divisor == 1:
            break
        divisor = cofactors(scalar, divisor)[0]
    return divisor


def is_negative(scalar: Scalar) -> bool:
    return bool((scalar.LC if isinstance(scalar, dict) else scalar) < 0)
