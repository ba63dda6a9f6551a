"""A layout as the arrays of a geometry, in a few sizes so that compiled code serves many."""

import itertools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
import sympy as sp

from jaxgp._arrays._conversion import float_type
from jaxgp._arrays._programs import shared_size
from jaxgp._priors._flow._axisymmetric import AxisymmetricFlow
from jaxgp._priors._flow._centrelines import loops
from jaxgp._priors._flow._distances import Polylines
from jaxgp._priors._flow._ends import mirrored
from jaxgp._priors._flow._geometry import FlowGeometry
from jaxgp._priors._flow._layout import Layout
from jaxgp._priors._flow._levels import NEAR, reach
from jaxgp._priors._flow._like import Like
from jaxgp._priors._flow._plane import PlaneFlow
from jaxgp._priors._flow._segments import (
    closest,
    cross,
    distances,
    joined,
    lengths,
    segments_of,
    tree_of,
)
from jaxgp._priors._flow._sliding import slides
from jaxgp._priors._flow._spatial import SpatialFlow

# Segments are padded to one of a few counts from the first, or to a multiple of the second.
_FEWEST_SEGMENTS, _MANY_SEGMENTS = 64, 1024
# A flow is at most this many times as wide as the largest distance from its walls.
_ROOM = 4.0
# The speed in a narrow gap is about this many times that of the readings.
_GAP_SPEED = 3.0
# An outline is closed if its ends are within this share of its length.
_OPEN = 0.05
# Padding lies here, far from everything.
_NOWHERE = 1e3
# A picture shows polylines whole, unless they reach further than this beyond the box.
_MOST_SHOWN = 2.0


def assemble(
    coords: tuple[sp.Symbol, ...],
    layout: Layout,
    like: Like,
    centrelines: Any,
    params: Mapping[str, Any],
    plane_latents: int,
    has_knots: bool,
) -> FlowGeometry:
    """With knots, the layers' thickness is not learned."""
    box, region, X = layout.box, layout.region, like.X
    lattice = box.lattice(33 if len(coords) == 2 else 13)
    fluid = lattice[region.contains(box.placed(lattice), params)]
    fluid = np.concatenate([fluid, box.folded(box.local(X[:: 1 + len(X) // 500]))])
    shown, width = _shown_points(layout), _width(layout, fluid)
    polylines = _polylines(layout) if layout.lines else None
    if polylines is not None:
        outline = np.full((len(polylines.segments), 2, 2), _NOWHERE)
        outline[: len(region.outline)] = region.outline
        region = eqx.tree_at(lambda r: r.outline, region, outline)
    has_layer = not all(wall.slip for wall in layout.walls)
    shared: dict[str, Any] = {
        "region": region,
        "polylines": polylines,
        "speed": like.speed,
        "width": width,
        "reaches": np.array([reach(level, fluid, box, params) for _, level in layout.levels]),
        "slips": np.array([wall.slip for wall in layout.walls]),
        "curvatures": np.zeros(len(layout.walls)) if len(coords) == 3 else _curvatures(layout),
        "extent": _extent(layout, shown),
        "has_layer": has_layer,
        "learns_shape": has_layer and not has_knots and len(coords) == 2,
        "set_thickness": width / 2 if has_knots else None,
    }
    geometry: FlowGeometry
    if len(coords) == 3:
        shared["centre"] = shown.mean(axis=0) if len(shown) else np.zeros(3)
        closed = () if centrelines is None else loops(centrelines, layout, X, params)
        geometry = SpatialFlow(**shared, loops=closed)
    else:
        shared |= {"bodies": _bodies(layout, width), "slides": slides(coords, layout, params)}
        if box.axisymmetric:
            shared["body_radius"] = _body_radius(layout)
            halves = tuple(level.is_half for _, level in layout.levels)
            geometry = AxisymmetricFlow(**shared, halves=halves)
        else:
            geometry = PlaneFlow(**shared, latents=plane_latents)
    return jax.device_put(jax.tree.map(lambda leaf: np.asarray(leaf, float_type()), geometry))


def _polylines(layout: Layout) -> Polylines:
    segments = joined([line.segments for line in layout.lines])
    owner = np.repeat(np.arange(len(layout.lines)), [len(line.segments) for line in layout.lines])
    sides = np.concatenate([line.wet @ [1, -1] for line in layout.lines])
    if layout.box.axisymmetric:
        # A wall and its mirror image are one wall.
        segments = joined([segments, mirrored(segments)])
        owner, sides = np.tile(owner, 2), np.tile(sides, 2)
    needed = max(len(segments), len(layout.region.outline))
    count = _MANY_SEGMENTS * -(-needed // _MANY_SEGMENTS)
    if needed <= _MANY_SEGMENTS:
        count = shared_size(max(needed, _FEWEST_SEGMENTS))
    extra = count - len(segments)
    arrays: Any = (
        joined([segments, np.tile(_NOWHERE * np.eye(2), (extra, 1, 1))]),
        np.pad(np.eye(len(layout.lines))[owner].T, [(0, 0), (0, extra)]),
        np.pad(sides, (0, extra)),
    )
    return Polylines(*arrays)


def _curvatures(layout: Layout) -> np.ndarray:
    """Per wall, `2π` over its perimeter if it closes round a solid, and else 0."""
    sides = [line.wet @ [1, -1] for line in layout.lines]
    sides += [np.ones(len(level.contour)) for _, level in layout.levels]
    curvatures = np.zeros(len(sides))
    for wall, (segments, side) in enumerate(zip(layout.segments, sides, strict=True)):
        # With the fluid on their left.
        segments = joined([segments[side > 0], segments[side < 0, ::-1]])
        if layout.box.axisymmetric:
            segments = segments[segments[:, :, 1].sum(axis=1) >= 0]
            segments = joined([segments, mirrored(segments)]) if layout.on_axis[wall] else segments
        starts, ends, perimeter = segments[:, 0], segments[:, 1], lengths(segments).sum()
        is_closed = np.linalg.norm((ends - starts).sum(axis=0)) < _OPEN * perimeter
        if is_closed and cross(starts, ends).sum() < 0:
            curvatures[wall] = 2 * np.pi / perimeter
    return curvatures


def _bodies(layout: Layout, width: float) -> np.ndarray:
    """`(bodies, walls)`: each row is a random pattern of the stream function's values on the walls.

    Bodies differ by about the flow's width, or by less if only a narrow gap parts them.
    """
    labels = np.array(list(dict.fromkeys(layout.bodies[~layout.on_axis])), int)
    members = labels[:, None] == layout.bodies[None]
    if layout.box.axisymmetric:
        return members
    if len(labels) < 2:
        return members[:0]
    parts = layout.segments
    shapes = [joined([parts[wall] for wall in np.flatnonzero(row)]) for row in members]
    precision = np.eye(len(labels))
    for i, j in itertools.combinations(range(len(labels)), 2):
        gap = min(_gap(shapes[i], shapes[j], layout), _gap(shapes[j], shapes[i], layout))
        stiffness = max((width / (_GAP_SPEED * max(gap, layout.box.touching))) ** 2 - 1, 0)
        precision[np.ix_([i, j], [i, j])] += stiffness * np.array([[1, -1], [-1, 1]])
    return np.linalg.solve(np.linalg.cholesky(precision), members)


def _gap(first: np.ndarray, second: np.ndarray, layout: Layout) -> float:
    """About the least distance from the vertices of one shape in the box to the other."""
    vertices = first[:, 0][layout.box.holds(first[:, 0], layout.box.touching)]
    return distances(vertices[:: 1 + len(vertices) // 100], second).min(initial=np.inf)


def _width(layout: Layout, fluid: np.ndarray) -> float:
    """The box's shortest side, unless the walls leave far less room, as a tilted channel does."""
    side = layout.box.sides.min()
    room = np.full(len(fluid), np.inf)
    for line in layout.lines:
        room = np.minimum(room, distances(fluid, line.segments))
    for _, level in layout.levels:
        room = np.minimum(room, tree_of(level.zeros).query(fluid)[0])
    return float(min(side, _ROOM * room.max()))


def _body_radius(layout: Layout) -> float:
    points = [line.drawn for line in layout.lines] + [level.zeros for _, level in layout.levels]
    radii = [
        abs(wall[layout.box.holds(wall, NEAR), 1]).max(initial=0)
        for wall, on_axis in zip(points, layout.on_axis, strict=True)
        if on_axis
    ]
    return max(radii, default=0.0)


def _shown_points(layout: Layout) -> np.ndarray:
    """The points of the walls that a picture should hold."""
    box = layout.box
    middles = np.concatenate([np.diag(box.high), np.diag(box.low)])
    shown = [np.zeros((0, len(box.high)))]
    for line in layout.lines:
        if box.holds(line.drawn, _MOST_SHOWN).all():
            shown.append(line.drawn)
        else:
            shown.append(
                _alongside(closest(middles[:, None], segments_of(line.drawn)[None]), layout)
            )
    for _, level in layout.levels:
        is_whole = box.holds(level.zeros, _MOST_SHOWN if len(box.high) == 2 else NEAR).all()
        shown.append(level.zeros if is_whole else _alongside(level.zeros, layout))
    return np.concatenate(shown)


def _alongside(points: np.ndarray, layout: Layout) -> np.ndarray:
    """Of the points of an endless wall, those in the box or the nearest to the box's sides."""
    box = layout.box
    points = points.reshape(-1, len(box.high))
    points = points[box.holds(points, _MOST_SHOWN)]
    if not len(points):
        return points
    nearest = points[tree_of(points).query(box.lattice(5))[1]]
    return np.concatenate([points[box.holds(points)], nearest])


def _extent(layout: Layout, shown: np.ndarray) -> np.ndarray:
    """`(d, 2)`: the box, widened to those points. About an axis, its half with `r ≥ 0`."""
    box = layout.box
    X = box.placed(np.vstack([box.folded(shown), box.low, box.high]))
    return np.stack([X.min(axis=0), X.max(axis=0)], axis=1)
