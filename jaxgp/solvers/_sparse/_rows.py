"""Readings as rows of the splines' design."""

import functools
from collections.abc import Sequence

import jax

from jaxgp._arrays._checks import Check
from jaxgp._arrays._programs import LongProgram
from jaxgp._covariance._matrices import bound
from jaxgp._data._readings import Readings
from jaxgp._data._values import Values
from jaxgp.kernels import Splines
from jaxgp.kernels._knots import Reach
from jaxgp.solvers._sparse._design import Design, Grouping
from jaxgp.solvers._sparse._system import Rows, splines_or_modes, variance_ceiling


@LongProgram
def read(
    sets: Sequence[Readings],
    values: Values,
    grouping: Grouping,
    reaches: tuple[Reach, ...],
    shifted: tuple[str, ...] = (),
) -> tuple[list[Rows], list[Check]]:
    """For safe sets. `reaches` holds the nodes of each one's weighted sums.

    The residuals get the mean's derivatives in the parameters `shifted`.
    """
    kernels = splines_or_modes(bound(values.kernel, values.params), sets[0].field.latents)
    others = [k for k in jax.lax.stop_gradient(kernels) if not isinstance(k, Splines)]
    found, checks = [], []
    for readings, reach in zip(values.applied_to(sets), reaches, strict=True):
        ceiling_at = functools.partial(variance_ceiling, kernels)
        residuals, of_residuals = readings.residuals(values.params, ceiling_at, shifted)
        design = Design.of(grouping, kernels, residuals.at, reach)
        found.append(Rows(residuals, design))

        held = jax.lax.stop_gradient(readings)
        checks += held.check_points(lambda _, X=held.X: [grouping.knots.check_inside(X)])  # type: ignore[misc]
        checks += [check for kernel in others for check in held.check_points(kernel._check_points)]
        checks.append(of_residuals)
    return found, checks
