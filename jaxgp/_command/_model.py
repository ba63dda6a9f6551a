"""The command's model, in public calls. docs/command.md gives the same calls."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

import jaxgp as jg
from jaxgp._command._frames import has_value
from jaxgp._fitting._result import FitResult
from jaxgp._models._averaged import Averaged

# More readings than this settle the hyperparameters, so that fewer starts and members serve.
_MOST_FEW = 96


class Measured(NamedTuple):
    """`(n, d)` and `(n, l)`. Invalid rows stay as NaN, so that frames have one shape."""

    X: np.ndarray
    Y: np.ndarray
    # `(n, l)`, if it is known.
    noise_variance: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The number of rows that have a value."""
        return int(has_value(self.Y).sum())

    def rows(self, chosen: np.ndarray) -> "Measured":
        return Measured(*(None if part is None else part[chosen] for part in self))  # type: ignore[arg-type]

    def with_empty_rows(self, X: np.ndarray) -> "Measured":
        more = ((0, len(X)), (0, 0))
        noise = None if self.noise_variance is None else np.pad(self.noise_variance, more, "median")
        return Measured(np.vstack([self.X, X]), np.pad(self.Y, more, constant_values=np.nan), noise)

    def without(self, marks: np.ndarray) -> "Measured":
        return self._replace(Y=np.where(marks[:, None], np.nan, self.Y))


@dataclasses.dataclass(frozen=True)
class Model:
    coords: tuple[sp.Symbol, ...]
    walls: Sequence[jg.Wall] = ()
    axisymmetric: bool = False
    through_plane: bool = False
    outliers: bool = False
    # For dense readings; else the kernel is `flow`'s own.
    splines: jg.Splines | None = None
    # None is learned.
    noise_correlation: float | None = 0.0

    def but(self, **changes: object) -> "Model":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def fit(self, readings: Measured, start: jg.GP | None = None) -> "Fit":
        """`start` is the fitted prior of a frame at the same points."""
        observations = jg.Observations(
            readings.X,
            readings.Y,
            noise_variance=readings.noise_variance,
            noise_correlation=self.noise_correlation,
        )
        # The cameras measure the component across the plane less well.
        is_stereo = readings.Y.shape[1] > len(self.coords)
        is_settled = start is not None or readings.size > _MOST_FEW
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            prior = start or jg.flow(
                self.coords,
                list(self.walls),
                like=observations,
                kernel=self.splines,
                axisymmetric=self.axisymmetric,
                centrelines=[],
                through_plane=self.through_plane,
            )
            result = jg.fit(
                prior,
                observations,
                restarts=0 if is_settled else None,
                noise="per_component" if is_stereo else "shared",
                outliers=self.outliers,
                local=self.splines is not None,
                progress=False,
            )
        return Fit(self, readings, result, [warning.message for warning in caught])


@dataclasses.dataclass(frozen=True)
class Fit:
    model: Model
    readings: Measured
    result: FitResult
    # They concern the user only if this fit is the one that is written.
    warnings: list[Warning | str]

    @property
    def outliers(self) -> np.ndarray:
        return np.asarray(self.result.outliers[0])

    @property
    def noise(self) -> float:
        """The median of its standard deviation."""
        (learned,) = self.result.observations
        variances = np.broadcast_to(np.asarray(learned.noise_variance), self.readings.Y.shape)
        return float(np.sqrt(np.median(variances[~np.isnan(learned.Y)])))

    def velocity(self) -> jg.Posterior | Averaged:
        """What is written. Dense readings leave too little doubt of the model to average over."""
        if self.model.splines is not None:
            return self.result.posterior
        # Each member is evaluated on the whole grid, which in space has many points.
        is_few = self.readings.size <= _MOST_FEW and len(self.model.coords) == 2
        return self.result.averaged() if is_few else self.result.averaged(4)

    @functools.cached_property
    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and variance `(n, l)`, given the others."""
        (scores,) = self.result.posterior.leave_one_out()
        assert scores is not None
        return np.asarray(scores.mean), np.asarray(scores.variance)

    def log_likelihood(self, left_out: np.ndarray) -> float:
        """Without these rows too. Each takes away its density given all the others."""
        total, further = float(self.result.log_marginal_likelihood), left_out & ~self.outliers
        if not further.any():
            return total
        mean, variance = (part[further] for part in self.leave_one_out)
        squares = (self.readings.Y[further] - mean) ** 2 / variance
        return total + np.nansum(squares + np.log(2 * np.pi * variance)) / 2
