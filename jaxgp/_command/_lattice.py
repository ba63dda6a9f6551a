"""The grids on which results are given, and which of their nodes were measured."""

import dataclasses
import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from jaxgp._data._grid import Grid

# A large gap has a point so many spacings from every reading. Its arms may be thinner.
_LARGE_GAP, _LONGEST_ARM = 3.0, 16.0
# An island of fewer cells than this in such a gap shows no flow.
_LEAST_ISLAND = 25


@dataclasses.dataclass(frozen=True)
class Lattice:
    """Every combination of the rising values of the axes. The last runs fastest."""

    axes: tuple[np.ndarray, ...]

    @classmethod
    def spanning(cls, bounds: np.ndarray, counts: int | np.ndarray) -> "Lattice":
        sides = zip(bounds, np.broadcast_to(counts, len(bounds)), strict=True)
        return cls(tuple(np.linspace(low, high, count) for (low, high), count in sides))

    @classmethod
    def of(cls, X: np.ndarray) -> "Lattice | None":
        """The one that the points `(n, d)` fill a good part of, even or not."""
        levels = [np.unique(values) for values in X.T]
        grid = Grid.of(X, np.ones(len(X), bool))
        if grid is None:
            is_product = math.prod(map(len, levels)) <= 2 * len(np.unique(X, axis=0))
            return cls(tuple(levels)) if is_product else None
        if math.prod(grid.shape) > 4 * len(X):
            return None
        # The file's own numbers, unless they jitter or a line is missing.
        axes = zip(levels, grid.first, grid.step, grid.shape, strict=True)
        return cls(tuple(v if len(v) == n else a + step * np.arange(n) for v, a, step, n in axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def bounds(self) -> np.ndarray:
        return np.array([axis[[0, -1]] for axis in self.axes])

    @property
    def points(self) -> np.ndarray:
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, len(self.axes))

    def in_steps(self, X: np.ndarray) -> np.ndarray:
        """Points `(n, d)` as fractional indices."""
        columns = []
        for values, axis in zip(X.T, self.axes, strict=True):
            beyond = (values - values.clip(axis[0], axis[-1])) * (len(axis) - 1) / np.ptp(axis)
            columns.append(np.interp(values, axis, np.arange(len(axis))) + beyond)
        return np.stack(columns, axis=1)

    def nearest_nodes(self, X: np.ndarray) -> np.ndarray:
        """Their indices `(n, d)`."""
        return np.round(self.in_steps(X)).astype(int).clip(0, np.subtract(self.shape, 1))

    def is_filled_in(self, X: np.ndarray) -> np.ndarray:
        """For each node, whether its cell holds none of the readings at `X`."""
        nodes = np.round(self.in_steps(X)).astype(int)
        marks = np.ones(self.shape, bool)
        marks[tuple(nodes[((nodes >= 0) & (nodes < self.shape)).all(axis=1)].T)] = False
        return marks.ravel()

    def is_in_large_gap(self, X: np.ndarray, cells: "Lattice", is_fluid: np.ndarray) -> np.ndarray:
        """For each node, whether it is in a large area without the readings `X`, as under a mask.

        `cells` has the spacing of the readings.
        """
        nodes = cells.in_steps(self.points)
        tree = KDTree(cells.in_steps(X))
        # Midway between the cells, so that every lattice finds the same gaps.
        midway = np.floor(nodes) + 0.5
        is_deep = tree.query(midway, distance_upper_bound=2 * _LARGE_GAP)[0] > _LARGE_GAP
        is_gap = tree.query(nodes, p=np.inf, distance_upper_bound=1)[0] > 0.501
        is_deep, is_gap = ((marks & is_fluid).reshape(self.shape) for marks in (is_deep, is_gap))
        refinement = max(np.subtract(self.shape, 1) / np.maximum(np.ptp(nodes, axis=0), 1))
        cell_width, steps = round(refinement), math.ceil(_LONGEST_ARM * refinement)
        # An arm is a few cells wide, or the gap would creep along every chain of failed vectors.
        is_wide = ndimage.binary_erosion(is_gap, iterations=max(cell_width, 1), border_value=1)
        marks = ndimage.binary_dilation(is_deep, iterations=steps, mask=is_wide)
        marks = ndimage.binary_dilation(marks, iterations=2 * cell_width + 1, mask=is_gap)
        islands = ndimage.label(~marks)[0]
        cell = refinement ** np.sum(np.array(self.shape) > 1)
        is_small = np.bincount(islands.ravel()) < min(_LEAST_ISLAND * cell, marks.sum())
        return (marks | is_small[islands]).ravel()
