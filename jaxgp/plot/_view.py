"""What a picture shows: a line or a plane through the domain, its walls and the readings."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._conversion import as_floats
from jaxgp._bridge._formulas import parameter_name, wall_functions
from jaxgp._errors import InputError
from jaxgp._fitting._fit import FitResult
from jaxgp._models._gp import GP, Posterior

# A section shows the readings within this share of their extent across it.
_SLAB = 0.05


class View:
    def __init__(
        self, process: Any, axes: int, bounds: Any, wall: Any, at: Mapping[Any, float] | None
    ) -> None:
        self.process = process.posterior if isinstance(process, FitResult) else process
        if not isinstance(self.process, GP | Posterior):
            raise InputError(f"Expected a GP, a Posterior or a fit, not {type(process).__name__}.")
        self._field = self.process._distribution().field
        self.components, coords = self._field.components, self._field.operator.coords
        self.names = [str(coordinate) for coordinate in coords]
        held = {parameter_name(key): float(value) for key, value in (at or {}).items()}
        self.axes = [axis for axis, name in enumerate(self.names) if name not in held]
        if len(self.axes) != axes or not held.keys() <= set(self.names):
            raise InputError(
                f"This picture has {axes} of the coordinates {self.names} as axes, but at holds "
                f"{list(held)}. Give a value for each other one, as at={{'{self.names[-1]}': 0}}."
            )
        self._origin = np.array([held.get(name, 0.0) for name in self.names])
        self.title = ", ".join(f"{name} = {value:g}" for name, value in held.items())
        self._all_points = np.concatenate(
            [np.zeros((0, len(coords))), *(X for X, _ in self._sets())]
        )
        self.bounds = self._as_bounds(bounds)
        self._walls, oriented = wall_functions([] if wall is None else wall, coords)
        if missing := [s.name for s in self._walls.parameters if s.name not in self.process.params]:
            raise InputError(f"wall uses {missing}, which are neither coordinates nor in params.")
        self._signs = self._inward_signs(oriented)

    def _sets(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The points of each set, with its values if they are values of the process shown."""
        if not isinstance(self.process, Posterior):
            return
        for field, given in zip(self.process._fields, self.process.observations, strict=True):
            table = given._table(field.coords, field.components)
            used = np.asarray(table.present).any(axis=1)
            shown = field.operator == self._field.operator and table.weights is None
            X = np.asarray(table.X)[used].reshape(-1, field.dimension)
            yield X, np.asarray(table.Y)[used] if shown else None

    def readings(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """As `_sets`, for what lies in the picture, and in its coordinates."""
        for X, Y in self._sets():
            slab = _SLAB * np.ptp(self._all_points, axis=0) if len(X) else 0
            near = np.delete(abs(X - self._origin) <= slab, self.axes, axis=1).all(axis=1)
            yield X[near][:, self.axes], None if Y is None else Y[near]

    def _as_bounds(self, bounds: Any) -> np.ndarray:
        if bounds is not None:
            pairs = np.atleast_2d(np.asarray(as_floats(bounds, "bounds")))
        else:
            points = self._all_points[:, self.axes]
            pairs = np.stack([points.min(0, initial=np.inf), points.max(0, initial=-np.inf)], 1)
        sound = pairs.shape == (len(self.axes), 2) and np.isfinite(pairs).all()
        if not (sound and (pairs[:, 0] < pairs[:, 1]).all()):
            raise InputError(
                f"Pass bounds, a pair (low, high) for each of {[self.names[a] for a in self.axes]}."
            )
        return pairs if bounds is not None else pairs + 0.03 * np.diff(pairs) * [-1, 1]

    def _inward_signs(self, oriented: list[bool]) -> np.ndarray:
        witnesses = self._all_points, self._points(self.bounds.mean(axis=1)[None])
        at_readings, at_centre = (np.nansum(np.sign(self._levels(X)), 1) for X in witnesses)
        signs = np.where(oriented, 1, np.sign(np.where(at_readings == 0, at_centre, at_readings)))
        if (signs == 0).any():
            raise InputError("Cannot tell the wall's inside. Give it as an inequality, as f < 0.")
        return signs

    def _points(self, positions: np.ndarray) -> np.ndarray:
        X = np.tile(self._origin, (*positions.shape[:-1], 1))
        X[..., self.axes] = positions
        return X

    def _levels(self, X: np.ndarray) -> np.ndarray:
        levels = self._walls(tuple(jnp.asarray(np.moveaxis(X, -1, 0))), self.process.params)
        return np.array(levels).reshape(len(levels), *X.shape[:-1])

    def grid(self, resolution: int) -> list[np.ndarray]:
        """One array per axis, as `numpy.meshgrid` gives them."""
        return list(np.meshgrid(*(np.linspace(low, high, resolution) for low, high in self.bounds)))

    def depths(self, grid: list[np.ndarray]) -> np.ndarray:
        """`(walls, *grid)`: positive on the inside of each wall."""
        return (self._levels(self._points(np.stack(grid, axis=-1))).T * self._signs).T

    def evaluate(self, method: Callable[[Any], Any], grid: list[np.ndarray]) -> np.ma.MaskedArray:
        """`(*grid, l)`, masked outside the walls, where the process is never evaluated."""
        inside = (self.depths(grid) >= 0).all(axis=0)
        if not inside.any():
            raise InputError("No point of the picture is inside the wall. Check wall and bounds.")
        values = np.full((*inside.shape, self.components), np.nan)
        values[inside] = method(self._points(np.stack(grid, axis=-1))[inside])
        return np.ma.masked_invalid(values)
