"""The functions of position that a flow's operator is made of.

With `d` the distance to the walls, `T` rises from 0 to 1 across their boundary layers, and `F` is
`T` faded with `d`. The operator `E = (T - F) - F step·∇` subtracts a function's value at the foot
point, by a Taylor step, and so makes it meet the walls. docs/walls.md derives the rest.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._checks import Check, check_rows, is_traced
from jaxgp._arrays._conversion import matmul
from jaxgp._arrays._derivatives import Point, total
from jaxgp._arrays._programs import Program, shared_size
from jaxgp._bridge._formulas import parameter_signs
from jaxgp._bridge._geometry import Geometry, Params
from jaxgp._priors._flow._centrelines import Loop
from jaxgp._priors._flow._distances import (
    Feet,
    Margins,
    Polylines,
    apart,
    combined,
    level_feet,
    tiny,
)
from jaxgp._priors._flow._probe import value_and_slopes
from jaxgp._priors._flow._region import Region
from jaxgp._priors._flow._sliding import Slide
from jaxgp._priors._flow._taylor import TaylorTable

# The parameter that sets the thickness of the boundary layers.
LAYER = "boundary_layer"
# For more readings than this, the walls are a small part of a likelihood's cost.
_MOST_TABULATED = 512
IN_SOLID = (
    "inside a solid, or beyond a wall from the other readings. Remove such rows or set their Y to "
    "NaN, and check the walls' position and units."
)


class _Nearness(NamedTuple):
    """What the walls amount to at some points."""

    # To each wall, and to all of them together.
    each: Feet
    feet: Feet
    # The boundary layers' thickness, and `T`.
    thickness: jax.Array
    rise: jax.Array
    # (walls, n): 1 on a wall, 0 on the others, and without slope on those that have no slip.
    weights: jax.Array


class FlowGeometry(Geometry):
    """Lengths are in box coordinates. Per wall, the polylines come first and then the levels."""

    region: Region
    polylines: Polylines | None
    slides: tuple[Slide, ...]
    loops: tuple[Loop, ...]
    # The readings' rms speed, and the width of the flow.
    speed: jax.Array
    width: jax.Array
    # The radius of the bodies on the axis, and in 3-D the centre of the walls.
    nose: jax.Array
    centre: jax.Array
    # Per level, the most that its distance can be.
    reaches: jax.Array
    # (walls,): 1 where the fluid slips.
    slips: jax.Array
    # (bodies, walls): the stream function on the walls, for each flux. It is equal on a body.
    bodies: jax.Array
    # (d, 2): in the user's coordinates, a box that holds `bounds` and shows the walls.
    extent: jax.Array
    # Per level, whether it is one half of an axisymmetric wall.
    halves: tuple[bool, ...] = eqx.field(static=True)
    has_layer: bool = eqx.field(static=True)
    # Where given, it stands for `_survey`.
    table: TaylorTable | None = None

    @property
    def has_walls(self) -> bool:
        return self.polylines is not None or bool(self.region.levels)

    @property
    def num_fluxes(self) -> int:
        """How many of the functions are flows through or round the walls."""
        is_planar = len(self.extent) == 2 and not self.region.axisymmetric
        return len(self.bodies) * (2 if is_planar else 1) + len(self.loops)

    @property
    def signs(self) -> dict[str, int]:
        moving = (slide.formulas for slide in self.slides if slide.formulas is not None)
        return parameter_signs(*self.region.levels, *moving) | (
            {LAYER: 1} if self.has_layer else {}
        )

    @property
    def medians(self) -> dict[str, float]:
        # Readings far from the walls cannot tell the thickness. This makes it uniform in its range.
        return {LAYER: 0.5} if self.has_layer else {}

    def check_points(self, X: jax.Array, params: Params) -> list[Check]:
        if not self.has_walls:
            return []
        given = self.region, X, params
        if is_traced(given):
            solid: Any = Region.in_solid(*jax.lax.stop_gradient(given))
        else:
            solid = ~Region.contains(*given)
        return [check_rows(solid, "Row {0} of the observations lies " + IN_SOLID)]

    def tabulated(self, X: Any, order: int) -> "FlowGeometry":
        is_fixed = not any(level.parameters for level in self.region.levels)
        if not (self.has_walls and is_fixed and len(X) <= _MOST_TABULATED):
            return self
        padded = np.resize(np.nan_to_num(X, posinf=0, neginf=0), (shared_size(len(X)), X.shape[1]))
        # The velocity is itself a derivative.
        table = _tabulate(self, tuple(padded.T), order + 1, is_small=True)
        return dataclasses.replace(self, table=table)

    def functions(self, point: Point, params: Params) -> dict[str, jax.Array]:
        return _functions(self, point, {name: params[name] for name in self.signs})

    def _functions(self, point: Point, params: Params) -> dict[str, jax.Array]:
        size = self.region.size
        local = self._local(point)
        envelope, steps = jnp.ones_like(point[0]), [jnp.zeros_like(x) for x in point]
        named = {}
        if self.has_walls:
            each, fields = self._survey(point, params) if self.table is None else self.table(point)
            near = self._nearness(each, local, params)
            distance = near.feet.distance
            envelope = near.rise * distance * jax.lax.rsqrt(distance**2 + (self.width / 2) ** 2)
            steps = [(envelope - near.rise) * step for step in near.feet.step]
            if len(point) == 3:
                named = self._along_loops(fields, near)
            elif self.region.axisymmetric:
                named = self._along_axis(local[1], near, params)
            else:
                named = self._in_plane(near, envelope, params)
        # `E 1`, the coefficients of the Taylor step, and `E x` for each coordinate `x`.
        named["envelope"] = envelope
        scale = self.speed if self.region.axisymmetric else self.speed * size * self.width
        named["offset"] = scale * envelope
        for axis, (x, step) in enumerate(zip(local, steps, strict=True)):
            named[f"step{axis}"] = size * step
            named[f"lever{axis}"] = self.speed * size * (envelope * (x - self.centre[axis]) + step)
        return named

    def _local(self, point: Point) -> Point:
        return tuple((x - self.region.origin[i]) / self.region.size for i, x in enumerate(point))

    def _survey(self, point: Point, params: Params) -> tuple[Feet, list[Any]]:
        """The costly part: the feet on each wall, and the distance to each loop and its field."""
        local = self._local(point)
        return self._feet(point, local, params), [loop.field(local) for loop in self.loops]

    def _nearness(self, each: Feet, local: Point, params: Params) -> _Nearness:
        distances, is_nearest = apart(each.distance)
        each = Feet(distances, each.step)
        feet, weights = combined(each, is_nearest)
        if not self.has_layer:
            return _Nearness(each, feet, jnp.zeros(()), jnp.ones_like(feet.distance), weights)
        span = self._radius(feet.distance, local[1]) if self.region.axisymmetric else self.width
        # At zero thickness the fluid would slip, and a very thick layer makes a spike on the axis.
        thickness = span * (0.01 + params[LAYER] / (2 * params[LAYER] + 1))
        thickness = jnp.broadcast_to(thickness, feet.distance.shape)
        rises = jnp.where(self.slips[:, None] > 0, 1, distances / (distances + thickness[None]))
        if len(distances) == 1:
            return _Nearness(each, feet, thickness, rises[0], weights)
        # `1/T` is the sum of `weights/rises`. It is taken times the nearest rise, which may be 0.
        nearest = jnp.where(is_nearest, rises, 0).sum(axis=0)
        terms = weights * jnp.where(is_nearest, 1, nearest[None] / jnp.where(is_nearest, 1, rises))
        inverse = 1 / terms.sum(axis=0)
        return _Nearness(each, feet, thickness, nearest * inverse, terms * inverse[None])

    def _feet(self, point: Point, local: Point, params: Params) -> Feet:
        """Arrays `(walls, n)`."""
        region = self.region
        rounding = 8 * jnp.finfo(point[0].dtype).eps * (1 + abs(region.origin).max() / region.size)
        margins = Margins(rounding, jnp.maximum(rounding, region.skin))
        if region.axisymmetric:
            side = jnp.where(point[1] < 0, -1, 1)
            point, local = (point[0], side * point[1]), (local[0], side * local[1])
        rows = [] if self.polylines is None else [self.polylines.feet(local, margins)]
        for index, is_half in enumerate(self.halves):
            feet = self._level_feet(index, point, params, margins)
            if is_half:
                image = self._level_feet(index, (point[0], -point[1]), params, margins)
                both = _stacked([feet, Feet(image.distance, (image.step[0], -image.step[1]))])
                distances, is_nearest = apart(both.distance)
                feet = _as_row(combined(Feet(distances, both.step), is_nearest)[0])
            rows.append(feet)
        distance, steps = _stacked(rows)
        return Feet(distance, (steps[0], side[None] * steps[1]) if region.axisymmetric else steps)

    def _level_feet(self, index: int, point: Point, params: Params, margins: Margins) -> Feet:
        value, slopes = value_and_slopes(self.region.levels[index], point, params)
        sign = self.region.orientations[index]
        slopes = [sign * self.region.size * slope for slope in slopes]
        return _as_row(level_feet(sign * value, slopes, self.reaches[index], margins))

    def _radius(self, distance: jax.Array, off_axis: jax.Array) -> jax.Array:
        """About the width of a pipe, from the distances to its wall and to its axis."""
        return distance + jnp.sqrt(distance**2 + off_axis**2 + self.nose**2 + tiny(distance) ** 2)

    def _in_plane(self, near: _Nearness, envelope: jax.Array, params: Params) -> dict[str, Any]:
        """Stream functions that are constant on each body, and that of the sliding walls."""
        scale = self.speed * self.region.size * self.width
        on_bodies = scale * matmul(self.bodies, near.weights)
        # The first spread a flux between bodies. The others keep it near each, as a circulation.
        on_bodies = jnp.concatenate([on_bodies, (1 - envelope)[None] * on_bodies])
        named = {f"flux{body}": values for body, values in enumerate(jnp.unstack(on_bodies))}
        if self.slides:
            named["drag"] = self.region.size * self._drag(near, 1.0, params)
        return named

    def _along_axis(self, r: jax.Array, near: _Nearness, params: Params) -> dict[str, Any]:
        """As `_in_plane`, for stream functions over `r²`."""
        distance = near.feet.distance
        # It is `r²` on a wall, and positive on the axis.
        squared = r**2 + 2 * self._radius(distance, r) * near.rise * distance + tiny(r) ** 2
        on_bodies, quarter = matmul(self.bodies, near.weights), self.width**2 / 4
        on_bodies *= self.speed * quarter / (squared[None] + quarter * (1 - on_bodies))
        named = {f"flux{body}": values for body, values in enumerate(jnp.unstack(on_bodies))}
        if self.slides:
            inverse = jax.lax.rsqrt(squared)
            named["drag"] = self._drag(near, r * inverse, params) * inverse
        return named

    def _drag(self, near: _Nearness, side: Any, params: Params) -> jax.Array:
        """A function that is zero on all walls, and whose slope on each is that wall's speed."""
        terms = []
        for slide in self.slides:
            height = distance = near.each.distance[slide.wall]
            if slide.is_thin:
                # The fluid on the right moves the same way, so its distance counts as negative.
                step_x, step_y = (step[slide.wall] for step in near.each.step)
                height = slide.tangent[1] * step_x - slide.tangent[0] * side * step_y
            fade = near.weights[slide.wall] * near.thickness / (distance + near.thickness)
            terms.append(slide.speed(params) * fade * height)
        return total(terms)

    def _along_loops(self, fields: list[Any], near: _Nearness) -> dict[str, Any]:
        """Vector potentials that equal each loop's field on the walls, where that has no curl."""
        named: dict[str, Any] = {}
        distance = near.feet.distance
        for index, (loop, (off_line, field)) in enumerate(zip(self.loops, fields, strict=True)):
            layered = 2 * self._radius(distance, off_line) * near.rise * distance
            scale = (
                self.speed * self.region.size * loop.area * off_line**2 / (off_line**2 + layered)
            )
            named |= {f"flux{index}_{axis}": scale * part for axis, part in enumerate(field)}
        return named


# One trace serves every operator, and each derivative that it takes.
_functions = jax.jit(FlowGeometry._functions)


@Program
def _tabulate(geometry: FlowGeometry, centres: Point, order: int) -> TaylorTable:
    return TaylorTable.of(lambda point: geometry._survey(point, {}), centres, order)


def _as_row(feet: Feet) -> Feet:
    return jax.tree.map(lambda values: values[None], feet)


def _stacked(rows: list[Feet]) -> Feet:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *rows)
