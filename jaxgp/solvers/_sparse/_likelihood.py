"""One data set in the hands of the sparse solver."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._band import Factor
from jaxgp._arrays._checks import Check
from jaxgp._arrays._conversion import float_type
from jaxgp._arrays._derivatives import total
from jaxgp._arrays._programs import LongProgram
from jaxgp._covariance._matrices import bound
from jaxgp._data._readings import Readings
from jaxgp._data._values import Values
from jaxgp.kernels import Kernel
from jaxgp.kernels._knots import Reach
from jaxgp.solvers import _linalg as linalg
from jaxgp.solvers._assembly import made_safe
from jaxgp.solvers._interface import (
    Checked,
    Likelihood,
    Moments,
    Outcome,
    RowCounts,
    Solution,
    State,
)
from jaxgp.solvers._resolution import check_met, check_resolved
from jaxgp.solvers._sparse._design import Grouping
from jaxgp.solvers._sparse._evidence import Evidence, evidence_of
from jaxgp.solvers._sparse._placement import admit, grouping_of
from jaxgp.solvers._sparse._rows import read
from jaxgp.solvers._sparse._solution import SparseSolution
from jaxgp.solvers._sparse._system import (
    BandedSystem,
    Rows,
    prior_log_determinant,
    splines_or_modes,
    variance_ceiling,
)

# In rounding errors of the prior's ceiling, the least noise. With less, the readings' precision
# would round away the prior of what they do not see, such as a stream function's constant.
_JITTER = 50


class Solved(NamedTuple):
    solution: SparseSolution
    # That of its `Estimate`.
    deviance: jax.Array
    checks: list[Check]
    evidence: Evidence | None


class SparseLikelihood(Likelihood):
    grouping: Grouping = eqx.field(static=True)
    # Per set, what holds the nodes of its weighted sums.
    reaches: tuple[Reach, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, solver: Any, sets: Sequence[Readings], values: Values) -> "SparseLikelihood":
        grouping, reaches = grouping_of(values.kernel, sets)
        admit(values.kernel, grouping, solver.max_size)
        jitter = _JITTER * float(np.finfo(float_type()).eps)
        jitter = jitter if solver.jitter is None else solver.jitter
        return cls(solver, made_safe(sets), jitter, False, grouping, reaches)

    def evaluate(self, values: Values, included: jax.Array | None = None) -> Outcome:
        sets, checks = self.read(values)
        moments = [
            Moments(rows.residuals.prior_mean, rows.residuals.prior_variance) for rows in sets
        ]
        counted = sets
        if included is not None:
            counted = [Rows(r.only_if(included[i]), design) for i, (r, design) in enumerate(sets)]
        kernels = self.kernels(values)
        deviance = BandedSystem.of(kernels, counted, self.jitter).deviance()
        value = self.log_likelihood(kernels, deviance)
        return Outcome(value, [*checks, linalg.check_factorised(value)], moments, sets)

    def solve(self, values: Values, outcome: Outcome | None = None) -> Checked:
        sets, checks = self.read(values) if outcome is None else (outcome.work, [])
        solved = self.solved(self.kernels(values), sets)
        return solved.solution, [*checks, *self.check_pinned(values, sets), *solved.checks]

    def review(self, values: Values, outcome: Outcome) -> list[Check]:
        return self.check_pinned(values, outcome.work)

    def restore(self, values: Values, state: State, rows: RowCounts) -> Solution:
        return SparseSolution.restored(state, self.kernels(values), self._settings())

    # The steps of `solve`. A caller that changes only variances and noise repeats just the last.

    def kernels(self, values: Values) -> tuple[Kernel, ...]:
        return splines_or_modes(bound(values.kernel, values.params), self.sets[0].field.latents)

    def read(self, values: Values, shifted: tuple[str, ...] = ()) -> tuple[list[Rows], list[Check]]:
        return read(self.sets, values, self.grouping, self.reaches, shifted)

    def check_pinned(self, values: Values, sets: list[Rows]) -> list[Check]:
        if not any(readings.has_exact for readings in self.sets):
            return []
        return _check_pinned(self, values, sets)

    def solved(
        self, kernels: tuple[Kernel, ...], sets: list[Rows], *, with_evidence: bool = False
    ) -> Solved:
        return _solve(dataclasses.replace(self, sets=()), kernels, sets, with_evidence)

    def log_likelihood(self, kernels: tuple[Kernel, ...], deviance: jax.Array) -> jax.Array:
        return (prior_log_determinant(self.grouping, kernels) - deviance) / 2

    def _settings(self) -> dict[str, Any]:
        names = {"grouping": self.grouping, "reaches": self.reaches, "jitter": self.jitter}
        return names | {"max_size": self.solver.max_size}  # type: ignore[attr-defined]


@LongProgram
def _solve(
    likelihood: SparseLikelihood, kernels: tuple[Kernel, ...], sets: list[Rows], with_evidence: bool
) -> Solved:
    system = BandedSystem.of(kernels, sets, likelihood.jitter)
    factors = [*map(Factor.of, system.precisions)]
    solved = [*map(Factor.solve, factors, system.projections)]
    mean, coupling, deviance = system.estimate(
        solved, total([*map(Factor.log_determinant, factors)])
    )
    inverses = [f.inverse(band.offsets) for f, band in zip(factors, system.precisions, strict=True)]
    settings = likelihood._settings()
    solution = SparseSolution(mean, kernels, system.precisions, inverses, coupling, **settings)

    checks = [linalg.check_factorised(deviance)]
    for residuals, design in jax.lax.stop_gradient(sets):
        fitted = design.times(jax.lax.stop_gradient(mean)[:, None])[..., 0]
        misfit = jnp.where(residuals.present, abs(residuals.values - fitted), 0)
        if residuals.has_exact:
            # The ceiling is no measure of what the readings may be missed by.
            bare = dataclasses.replace(residuals, prior_variance=0 * misfit)
            checks.append(check_met(bare, misfit, "give Splines a finer spacing"))
        if likelihood.solver.jitter is None:  # type: ignore[attr-defined]
            ceiling = variance_ceiling(jax.lax.stop_gradient(kernels), residuals.at)
            current = dataclasses.replace(residuals, prior_variance=ceiling)
            checks.append(check_resolved(current, likelihood.jitter, misfit))
    evidence = evidence_of(system, solution, sets) if with_evidence else None
    return Solved(solution, deviance, checks, evidence)


@LongProgram
def _check_pinned(likelihood: SparseLikelihood, values: Values, sets: list[Rows]) -> list[Check]:
    likelihood, values, sets = jax.lax.stop_gradient((likelihood, values, sets))
    ceiling_at = functools.partial(variance_ceiling, likelihood.kernels(values))
    return [
        given.check_pinned(values.params, ceiling_at, r.prior_mean, given.present & ~r.present)
        for given, (r, _) in zip(likelihood.sets, sets, strict=True)
        if given.has_exact
    ]
