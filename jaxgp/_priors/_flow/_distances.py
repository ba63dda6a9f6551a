"""Smooth distances to walls, and the steps to their foot points, as JAX functions.

The textbook forms are 0/0 on a wall and on the extension of a segment. These have the same values
elsewhere, and there they have the right derivatives too: on a wall, those from the fluid's side.
All lengths are in box coordinates.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxgp._arrays._blocks import computed_once, map_blocks
from jaxgp._arrays._conversion import matmul
from jaxgp._arrays._derivatives import Point, total
from jaxgp._priors._flow._segments import PAIRS

stop_gradient = jax.lax.stop_gradient


class WallDistance(NamedTuple):
    """The distance to a wall, and the step from the point to its foot there, by coordinate."""

    distance: jax.Array
    step: tuple[jax.Array, ...]


class Margins(NamedTuple):
    """A point is on a wall if it is at most so far from it."""

    in_fluid: jax.Array
    in_solid: jax.Array


def tiny(like: jax.Array) -> float:
    """A length far above rounding, and far below anything that readings resolve."""
    return float(jnp.finfo(like.dtype).eps) ** 0.6


def snapped(value: jax.Array, is_zero: jax.Array) -> jax.Array:
    """Exactly zero in the chosen places, with its derivatives as they were."""
    return value - stop_gradient(jnp.where(is_zero, value, 0))


def inverse_square_integral(across_squared: jax.Array, dot: jax.Array, length: Any) -> jax.Array:
    """`∫ ds/|x - y|²` along a segment: the angle that it subtends, over the distance to its line.

    `dot` is the product of the vectors from the point to the two ends.
    """
    area_squared = across_squared * length**2
    is_slim = (dot > 0) & (area_squared < 1e-3 * dot**2)
    across = jnp.sqrt(jnp.maximum(across_squared, (tiny(dot) / 30) ** 2))
    inverse = _reciprocal(jnp.where(is_slim, dot, across))
    z = area_squared * jnp.where(is_slim, inverse, 0) ** 2
    series = length * (1 + z * (-1 / 3 + z * (1 / 5 + z * (-1 / 7 + z / 9))))
    return jnp.where(is_slim, series, _angle(across * length, dot)) * inverse


# XLA gives each division its own pass over all pairs. The derivatives of these three share theirs.


@jax.custom_jvp
def _reciprocal(value: jax.Array) -> jax.Array:
    return 1 / value


@jax.custom_jvp
def _angle(height: jax.Array, base: jax.Array) -> jax.Array:
    """`atan2` for a positive height. Older XLA does not vectorise its own, nor `atan`."""
    short, long = jnp.minimum(height, abs(base)), jnp.maximum(height, abs(base))
    # Measured from the nearest axis or diagonal, the slope is small enough for a Taylor series.
    is_diagonal = short > math.tan(math.pi / 8) * long
    slope = (short - is_diagonal * long) / (long + is_diagonal * short)
    series = jnp.zeros_like(slope)
    for power in range(39, 0, -2):
        series = 1 / power - series * slope**2
    angle = slope * series + jnp.where(is_diagonal, math.pi / 4, 0)
    angle = jnp.where(height > abs(base), math.pi / 2 - angle, angle)
    return jnp.where(base < 0, math.pi - angle, angle)


@jax.custom_jvp
def _log_ratio(above: jax.Array, below: jax.Array) -> jax.Array:
    return jnp.log(above / below)


_reciprocal.defjvps(lambda change, inverse, _: -change * inverse * inverse)
_angle.defjvps(
    lambda change, _, height, base: change * base * _reciprocal(height**2 + base**2),
    lambda change, _, height, base: -change * height * _reciprocal(height**2 + base**2),
)
_log_ratio.defjvps(
    lambda change, _, above, below: change * _reciprocal(above),
    lambda change, _, above, below: -change * _reciprocal(below),
)


class Polylines(eqx.Module):
    """The segments of all polylines, padded to one of a few counts."""

    # (m, 2, 2)
    segments: jax.Array
    # (walls, m): 1 where a segment belongs to a wall. Padding belongs to none.
    owners: jax.Array
    # (m,): 1 with the fluid on the left, -1 on the right, and 0 on both sides.
    sides: jax.Array

    def distance(self, point: Point, margins: Margins) -> WallDistance:
        """Arrays `(walls, n)`. A distance is `π / ∫ ds/|x - y|²`; its foot is the mean of `y`."""

        def of_block(block: Point) -> WallDistance:
            return jax.tree.map(jnp.transpose, self._distance(block, margins))

        limit = max(1, PAIRS // len(self.segments))
        return jax.tree.map(jnp.transpose, map_blocks(of_block, point, limit))

    def _distance(self, point: Point, margins: Margins) -> WallDistance:
        (ax, ay), (bx, by) = (
            (self.segments[:, end, 0], self.segments[:, end, 1]) for end in (0, 1)
        )
        length = jnp.hypot(bx - ax, by - ay)
        table = jnp.stack([ax, ay, bx, by, (bx - ax) / length, (by - ay) / length, length])
        every = _Segment(*table[:, :, None])
        is_nearest = self._nearest(*stop_gradient((every, point)))
        # Products with ones and zeros pick exactly, and compile faster than a gather.
        picked = matmul(jnp.concatenate([table, self.sides[None], self.owners]), is_nearest)
        nearest, side, is_owner = _Segment(*picked[:7]), picked[7], picked[8:]
        point = nearest.off_its_ends(point)

        # The nearest segment's integral is infinite on it. Its wall's sums are therefore taken
        # times the height above that segment.
        behind, ahead, left = nearest.frame(point)
        dot = left**2 + behind * ahead
        is_over = dot < 0
        is_on = abs(left) <= jnp.where(side * left < 0, margins.in_solid, margins.in_fluid)
        sign = jnp.where(is_on, jnp.where(side < 0, -1, 1), jnp.where(left < 0, -1, 1))
        height = snapped(sign * left, is_on)
        angle = math.pi - jnp.atan2(height * nearest.length, jnp.where(is_over, -dot, 1))
        is_scaled = (is_owner > 0) & is_over[None]
        scale, angle = jnp.where(is_scaled, height[None], 1), jnp.where(is_scaled, angle[None], 0)

        behind, ahead, left = every.frame(tuple(x[None] for x in point))
        weight = inverse_square_integral(left**2, left**2 + behind * ahead, every.length)
        (over,) = computed_once((is_over.astype(dot.dtype),))
        weight = jnp.where(is_nearest * over[None] > 0, 0, weight)
        floor = left**2 + (tiny(left) / 30) ** 2
        along, across = _log_ratio(ahead**2 + floor, behind**2 + floor) / 2, left * weight
        # A wall's integrals of 1 and of `y - x`, each over `|x - y|²`.
        ex, ey = self.owners * every.ex.T, self.owners * every.ey.T
        whole = angle + scale * matmul(self.owners, weight)
        step_x = matmul(ex, along) + matmul(ey, across) + angle * (sign * nearest.ey)[None]
        step_y = matmul(ey, along) - matmul(ex, across) - angle * (sign * nearest.ex)[None]
        ratio = scale / whole
        return WallDistance(math.pi * ratio, (ratio * step_x, ratio * step_y))

    def _nearest(self, every: "_Segment", point: Point) -> jax.Array:
        """`(m, n)`: 1 at the segment that is nearest to each point."""
        behind, ahead, left = every.frame(tuple(x[None] for x in point))
        squared = left**2 + jnp.maximum(jnp.maximum(behind, -ahead), 0) ** 2
        squared = jnp.where(self.owners.sum(axis=0)[:, None] > 0, squared, jnp.inf)
        return jax.nn.one_hot(_least_row(squared), len(squared), dtype=left.dtype, axis=0)


def _least_row(squares: jax.Array) -> jax.Array:
    """`argmin(axis=0)`, which XLA does not vectorise. Of near ties, either may win."""
    # Positive floats are ordered as their bits are. The last few give way to the row's number.
    bits = jax.lax.bitcast_convert_type(squares, jnp.dtype(f"int{8 * squares.dtype.itemsize}"))
    last = 2 ** len(squares).bit_length() - 1
    return (bits & ~last | jnp.arange(len(squares), dtype=bits.dtype)[:, None]).min(axis=0) & last


class _Segment(NamedTuple):
    """From `a` to `b`, in the direction `e`."""

    ax: jax.Array
    ay: jax.Array
    bx: jax.Array
    by: jax.Array
    ex: jax.Array
    ey: jax.Array
    length: jax.Array

    def frame(self, point: Point) -> tuple[jax.Array, jax.Array, jax.Array]:
        """How far each end is ahead of the point, and how far the point is to the left."""
        x, y = point
        behind = (self.ax - x) * self.ex + (self.ay - y) * self.ey
        ahead = (self.bx - x) * self.ex + (self.by - y) * self.ey
        # The nearer end rounds less.
        from_a = stop_gradient(behind + ahead) > 0
        x0, y0 = jnp.where(from_a, self.ax, self.bx), jnp.where(from_a, self.ay, self.by)
        return behind, ahead, (y - y0) * self.ex - (x - x0) * self.ey

    def off_its_ends(self, point: Point) -> Point:
        """Move a point at a vertex a little onto the segment, where derivatives exist."""
        behind, ahead, left = stop_gradient(self).frame(stop_gradient(point))
        gap = jnp.minimum(tiny(left), stop_gradient(self.length) / 4)
        at_a, at_b = (left**2 + end**2 < gap**2 for end in (behind, ahead))
        along = jnp.where(at_a, behind + gap, jnp.where(at_b, ahead - gap, 0))
        left = jnp.where(at_a | at_b, left, 0)
        shift = along * self.ex + left * self.ey, along * self.ey - left * self.ex
        # Stored, since XLA would repeat all this for every segment.
        stored = computed_once(stop_gradient(shift))
        return tuple(x + step for x, step in zip(point, stored, strict=True))


def level_distance(
    value: jax.Array, gradient: list[jax.Array], reach: Any, margins: Margins
) -> WallDistance:
    """For a formula that is positive in the fluid. The distance levels out at `reach`."""
    squared = total([part**2 for part in gradient]) + (value / reach) ** 2
    # Where a wall crosses itself, the formula has no gradient.
    inverse = jax.lax.rsqrt(jnp.where(squared > 0, squared, 1))
    signed = value * inverse
    is_on = (signed <= margins.in_fluid) & (signed >= -margins.in_solid)
    signed = snapped(signed, is_on)
    distance = jnp.where(signed < 0, -signed, signed)
    # A wall that surrounds the fluid counts from both sides, as the two walls of a channel do. For
    # a round pipe or a slab this gives their very distance, (a² - r²)/2a.
    distance /= 1 + jnp.where(reach < 1, distance / reach, 0)
    return WallDistance(distance, tuple(-signed * inverse * part for part in gradient))


def apart(distances: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Mark the nearest wall, and keep the others off zero, which they reach where walls meet."""
    nearest = stop_gradient(distances).argmin(axis=0)
    is_nearest = jax.nn.one_hot(nearest, len(distances), dtype=bool, axis=0)
    if len(distances) == 1:
        return distances, is_nearest
    return jnp.where(
        is_nearest | (distances > tiny(distances)), distances, tiny(distances)
    ), is_nearest


def combined(walls: WallDistance, is_nearest: jax.Array) -> tuple[WallDistance, jax.Array]:
    """Several walls as one, at the distance `1/Σ(1/dᵢ)`, and the share of each in that sum."""
    if len(is_nearest) == 1:
        return jax.tree.map(lambda rows: rows[0], walls), jnp.ones_like(walls.distance)
    least = jnp.where(is_nearest, walls.distance, 0).sum(axis=0)
    ratios = jnp.where(is_nearest, 1, least[None] / jnp.where(is_nearest, 1, walls.distance))
    inverse = 1 / ratios.sum(axis=0)
    weights = ratios * inverse[None]
    return WallDistance(
        least * inverse, tuple((weights * step).sum(axis=0) for step in walls.step)
    ), weights
