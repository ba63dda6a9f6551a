"""Solutions of `Δᵐ g = 0` that are singular in a hole, and so are no sum of the box's waves.

Each is a harmonic polynomial times a power of the radius: a multipole, times `r²ᵏ` for `k < m`. In
the plane, the low ones take `log r` too. `r² log r` is what carries a net force on the hole.
"""

import functools
import itertools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._checks import Check, check_rows
from jaxgp._arrays._conversion import matmul
from jaxgp._arrays._derivatives import MultiIndex, Point, total

# The highest multipole, by the number of coordinates.
_ORDERS = {2: 4, 3: 4}
# Points on the rim may lie this share of the radius inside, as rounded positions do.
_RIM = 1e-3

Ball = tuple[tuple[float, ...], float]


class Holes(eqx.Module):
    """Balls in which the equation need not hold, and the variance of their modes."""

    variance: jax.Array
    balls: tuple[Ball, ...] = eqx.field(static=True)

    def __repr__(self) -> str:
        return repr(list(self.balls))

    def mode_count(self, power: int) -> int:
        return len(self.balls) * len(_multipoles(len(self.balls[0][0]), power).exponents)

    def _offsets(self, point: Point) -> list[jax.Array]:
        """Per coordinate, `(holes, n)` in radii."""
        centres, radii = (np.array(part) for part in zip(*self.balls, strict=True))
        return [(x[None] - centres[:, a, None]) / radii[:, None] for a, x in enumerate(point)]

    def modes(self, point: Point, power: int) -> jax.Array:
        """`(mode_count, n)`."""
        table = _multipoles(len(point), power)
        offsets = [offset.reshape(1, -1) for offset in self._offsets(point)]
        log_radius = jnp.log(total([offset * offset for offset in offsets])) / 2
        monomials = functools.reduce(jnp.multiply, map(_powers, offsets, table.orders.T))
        radial = jnp.exp(table.exponents[:, None] * log_radius)
        radial *= jnp.where(table.has_log[:, None], log_radius, 1)
        values = matmul(jnp.sqrt(self.variance) * table.harmonics, monomials) * radial
        return values.reshape(self.mode_count(power), len(point[0]))

    def check_points(self, X: jax.Array) -> Check:
        squared = total([offset**2 for offset in self._offsets(tuple(X.T))])
        return check_rows(
            (squared < (1 - _RIM) ** 2).T,
            f"Row {{0}} of X lies inside one of the holes {self!r}, where the solution is not "
            "defined. Leave such points out, or give a smaller radius. For a plot, pass the hole "
            "as wall=(x - a)**2 + (y - b)**2 > radius**2.",
        )


def _powers(base: jax.Array, orders: np.ndarray) -> jax.Array:
    """`base ** orders[:, None]` by squaring, whose derivatives stay finite where the base is 0."""
    bits = range(int(orders.max()).bit_length())
    factors = (jnp.where((orders >> bit & 1 == 1)[:, None], base**2**bit, 1) for bit in bits)
    return functools.reduce(jnp.multiply, factors)


class _Multipoles(NamedTuple):
    """Modes `(harmonics @ monomials) r**exponents`, times `log r` where `has_log`."""

    # (monomials, d)
    orders: np.ndarray
    # (modes, monomials)
    harmonics: np.ndarray
    exponents: np.ndarray
    has_log: np.ndarray


@functools.cache
def _multipoles(dimension: int, power: int) -> _Multipoles:
    # Each family is a degree, a power of the radius, whether it has a logarithm, and a size.
    families = []
    for k in range(power):
        lowest = 1 if dimension == 2 else 0
        for degree in range(lowest, _ORDERS[dimension] + k + 1):
            order = degree - k
            size = 1 / (order * 2**order) if order > 0 else 1
            families.append((degree, 2 * k + 2 - dimension - 2 * degree, False, size))
        if dimension == 2:
            families += [(degree, 2 * k, True, 1) for degree in range(power - k)]
    highest = max(degree for degree, *_ in families)
    orders = [index for degree in range(highest + 1) for index in _monomials(dimension, degree)]
    rows = []
    for degree, exponent, has_log, size in families:
        columns = [orders.index(index) for index in _monomials(dimension, degree)]
        for polynomial in _harmonics(dimension, degree):
            row = np.zeros(len(orders))
            row[columns] = size * polynomial
            rows.append((row, float(exponent), has_log))
    return _Multipoles(np.array(orders), *map(np.array, zip(*rows, strict=True)))


def _monomials(dimension: int, degree: int) -> list[MultiIndex]:
    """In rising order of the first coordinate's power."""
    indices = itertools.product(range(degree + 1), repeat=dimension)
    return [index for index in indices if sum(index) == degree]


def _harmonics(dimension: int, degree: int) -> np.ndarray:
    """A basis of harmonic polynomials over `_monomials`, whose squares sum to 1 on the sphere."""
    monomials = _monomials(dimension, degree)
    # The terms of order 0 and 1 in the first coordinate are free, and fix all the others.
    free = [index for index in monomials if index[0] < 2]
    coefficients = dict(zip(free, np.eye(len(free)), strict=True))
    for first, *rest in monomials[len(free) :]:
        partners = (
            (n + 2) * (n + 1) * coefficients[(first - 2, *rest[:a], n + 2, *rest[a + 1 :])]
            for a, n in enumerate(rest)
        )
        coefficients[(first, *rest)] = -np.sum([*partners], axis=0) / (first * (first - 1))
    basis = np.array([coefficients[index] for index in monomials]).T
    # Rotations keep this inner product, so a basis that is orthonormal in it favours no direction.
    factorials = np.array([math.prod(map(math.factorial, index)) for index in monomials])
    basis = np.linalg.solve(np.linalg.cholesky(basis * factorials @ basis.T), basis)
    return basis / np.linalg.norm(basis[:, -1])
