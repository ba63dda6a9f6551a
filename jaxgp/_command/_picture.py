"""The picture: streamlines, error bars and vorticity."""

from typing import Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

from jaxgp import plot
from jaxgp._models._averaged import Averaged

_WIDTH, _RESOLUTION, _COARSE = 6.5, 100, 80
# As in `plot`, a longer box is stretched.
_MOST_ASPECT = 6
_MOST_DOTS = 2000


def picture(
    velocity: Averaged,
    vorticity: Averaged | None,
    coords: tuple[sp.Symbol, ...],
    points: np.ndarray,
    bounds: np.ndarray | None,
) -> Figure:
    """`points` is the grid. In 3-D the picture shows its middle plane of `x` and `y`."""
    at, shown = None, None if bounds is None else bounds[:2]
    if len(coords) == 3:
        heights = np.unique(points[:, 2])
        at = {coords[2]: heights[len(heights) // 2]}
    figure, axes = _panels(2 if vorticity is None else 3, np.ptp(points, axis=0))
    plot.streamlines(velocity, shown, at=at, resolution=_RESOLUTION, ax=axes[0])
    plot.deviation(velocity, shown, at=at, resolution=_COARSE, ax=axes[1])
    if vorticity is not None:
        normal = 2 if at else 0
        plot.section(vorticity, shown, at=at, component=normal, resolution=_RESOLUTION, ax=axes[2])
        _colour_by_sign(axes[2].collections[0], "vorticity" + f" about {coords[-1]}" * bool(at))
    for ax in axes:
        _lighten_marks(ax, len(velocity.observations[0].X))
    return figure


def _lighten_marks(ax: Any, readings: int) -> None:
    """`plot` marks readings for a small picture of a few. Here they would hide the field."""
    for marks in list(ax.lines):
        if marks.get_marker() == "o" and readings > _MOST_DOTS:
            marks.remove()
        else:
            marks.set_markersize(min(marks.get_markersize(), 2 if marks.get_marker() == "o" else 5))
    for arrows in ax.collections:
        if isinstance(arrows, Quiver):
            arrows.width = 0.012 / ax.get_position().width / ax.figure.get_figwidth()


def _panels(count: int, sides: np.ndarray) -> tuple[Figure, Any]:
    """A wide flow's panels stand one above the other, and a tall flow's side by side."""
    aspect = np.clip(sides[0] / sides[1], 1 / _MOST_ASPECT, _MOST_ASPECT) if sides[1] else 1
    if aspect > 1.5:
        size, shape = (1.3 * _WIDTH + 2, count * (1.3 * _WIDTH / aspect + 0.9)), (count, 1)
    else:
        size, shape = (count * (0.7 * _WIDTH * aspect + 2), 0.7 * _WIDTH + 1), (1, count)
    figure = Figure(size, dpi=110, layout="constrained")
    return figure, figure.subplots(*shape)


def _colour_by_sign(mesh: Any, label: str) -> None:
    # The peaks in a boundary layer would leave the rest white.
    limit = np.quantile(abs(mesh.get_array().compressed()), 0.99) or 1.0
    mesh.set(cmap="RdBu_r", clim=(-limit, limit))
    mesh.colorbar.set_label(label)
