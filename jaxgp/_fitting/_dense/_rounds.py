"""The rounds of a dense fit: solve, and then set each variance to what the solution shows.

This is MacKay's fixed point. It takes a handful of factorisations, for any number of variances.
"""

import dataclasses

import numpy as np
from tqdm.auto import tqdm

from jaxgp._arrays._checks import Check, enforce
from jaxgp._arrays._conversion import float_type
from jaxgp._arrays._host import to_host
from jaxgp._covariance._matrices import each_kernel, kernel_groups
from jaxgp._data._values import Values
from jaxgp._errors import InputError
from jaxgp._fitting._dense import _roughness as roughness
from jaxgp._fitting._dense._noise import SetState
from jaxgp._fitting._dense._trend import Trend
from jaxgp._fitting._problem import Problem
from jaxgp.kernels import Kernel, Splines
from jaxgp.solvers._sparse._likelihood import Solved, SparseLikelihood
from jaxgp.solvers._sparse._system import Rows

# A local fit has so many rounds. The first keep every variance uniform, and judge no row.
_LOCAL_ROUNDS, _UNIFORM_ROUNDS = 7, 2
# From this round on, rows may come back but none may go, so that the rounds come to rest.
_LAST_TO_GO = 5
# A uniform fit ends when a round gains less log likelihood per value, or after so many.
_TOLERANCE, _MOST_ROUNDS = 1e-5, 100


class Rounds:
    """The numbers that the rounds learn, and the solution for them. Arrays are on the host."""

    def __init__(self, problem: Problem, *, outliers: bool, bar: tqdm | None) -> None:
        if not isinstance(problem.likelihood, SparseLikelihood):
            raise InputError("Splines bring their own sparse solver. Leave out solver=.")
        self._problem, self._likelihood, self._bar = problem, problem.likelihood, bar
        given = to_host(problem.unknowns.given)
        self._kernels, self._params = list(each_kernel(given.kernel)), given.params
        self._read()
        self.sets = [*map(SetState.of, problem.sets.values(), (r.residuals for r in self._rows))]
        self._is_judged = outliers & ~problem.kinds.is_constraint
        self.history: list[float] = []

        for state, is_judged in zip(self.sets, self._is_judged, strict=True):
            if is_judged:
                state.leave_out_suspects(self._likelihood.grouping.knots)
        self._shift_mean(self.trend.least_squares(self.sets))
        for state, noise in zip(self.sets, given.noise, strict=True):
            if noise is not None:
                state.start_noise(per_component=noise.ndim > 0)
        # A pattern of roughness is from a fit to like readings, which is a better start.
        self._is_warm = any(kernel._roughness is not None for _, kernel, _ in self._splines())
        pairs = [(rows.design, state) for rows, state in zip(self._rows, self.sets, strict=True)]
        for index, kernel, columns in self._splines():
            if self._is_free(index) and not self._is_warm:
                self._kernels[index] = roughness.started(kernel, columns[0], pairs)

    @property
    def values(self) -> Values:
        """With the noise of each whole set."""
        given = self._problem.unknowns.given
        kernel = tuple(self._kernels) if isinstance(given.kernel, tuple) else self._kernels[0]
        noise = tuple(state.overall_noise for state in self.sets)
        odds = {i: self.sets[i].odds for i in given.odds}
        return Values(kernel, self._params, noise, odds)  # type: ignore[arg-type]

    def take(self, values: Values) -> None:
        """Go on from values that were found in another way."""
        values = to_host(values)
        self._kernels, self._params = list(each_kernel(values.kernel)), values.params
        self._read()
        for index, (state, rows) in enumerate(zip(self.sets, self._rows, strict=True)):
            state.take(rows.residuals, values.noise[index], values.odds.get(index))

    def run_uniform(self, steps: int) -> bool:
        """With one number for each variance. It returns whether they came to rest."""
        least = _TOLERANCE * self._problem.kinds.count.sum()
        for count in range(min(steps, _MOST_ROUNDS)):
            before = [state.left_out for state in self.sets]
            self._round(count, is_local=False)
            is_judging = self._is_judged.any() and count < _UNIFORM_ROUNDS
            is_same = all(map(np.array_equal, before, (state.left_out for state in self.sets)))
            if count and is_same and not is_judging and abs(np.diff(self.history[-2:])) < least:
                return True
        return False

    def run_local(self, steps: int) -> bool:
        """With variances that vary over space. It returns whether `steps` allowed every round."""
        for index, kernel, _ in self._splines():
            if kernel._roughness is None:
                # From the first round on, so that all share one program.
                self._kernels[index] = kernel._with(
                    _roughness=np.ones(kernel._knots.shape, float_type())
                )
        first = _UNIFORM_ROUNDS - 1 if self._is_warm or self.history else 0
        for count in range(first, min(first + steps, _LOCAL_ROUNDS)):
            self._round(count, is_local=count + 1 >= _UNIFORM_ROUNDS)
        return first + steps >= _LOCAL_ROUNDS

    def finish(self) -> tuple[Solved, list[Check]]:
        """The solution for the numbers as they are now, and every check."""
        solved = self._solve(with_trend=False)
        solved = solved._replace(solution=self.trend.removed_from(solved.solution))
        pinned = self._likelihood.check_pinned(self.values, self._rows)
        assert solved.evidence is not None
        knots = self._likelihood.grouping.knots
        return solved, [
            *pinned,
            *solved.checks,
            roughness.check_detail(knots, solved.evidence, self.sets),
        ]

    def _round(self, count: int, *, is_local: bool) -> None:
        solved = self._solve(with_trend=True)
        evidence = solved.evidence
        assert evidence is not None
        for index, kernel, columns in self._splines():
            of_latents = [evidence.latents[column] for column in columns]
            self._kernels[index] = roughness.updated(
                kernel, of_latents, is_free=self._is_free(index), is_local=is_local
            )
        for state, of_set, is_judged in zip(self.sets, evidence.sets, self._is_judged, strict=True):
            if is_judged and count >= _UNIFORM_ROUNDS:
                state.judge(of_set, may_leave_out=count < _LAST_TO_GO)
            state.update_noise(of_set, is_local=is_local)
        self._shift_mean(self.trend.weights_in(solved.solution))

    def _solve(self, *, with_trend: bool) -> Solved:
        kernels = self._likelihood.kernels(self.values)
        designs = self.trend.designs(is_free=with_trend)
        pairs = zip(self.sets, self._rows, designs, strict=True)
        rows = [Rows(state.residuals(read.residuals), design) for state, read, design in pairs]
        solved = self._likelihood.solved(kernels, rows, with_evidence=True)
        # No later round can mend a factorisation that failed.
        enforce((), solved.checks[:1])
        self.history.append(float(self._likelihood.log_likelihood(kernels, solved.deviance)))
        if self._bar is not None:
            self._bar.set_postfix_str(f"log likelihood {self.history[-1]:.3f}", refresh=False)
            self._bar.update()
        return solved._replace(evidence=to_host(solved.evidence))

    def _read(self) -> None:
        """All that depends on the points and the parameters, and not on any variance."""
        unknowns = self._problem.unknowns
        kernel = (
            tuple(self._kernels) if isinstance(unknowns.given.kernel, tuple) else self._kernels[0]
        )
        values = dataclasses.replace(unknowns.given, kernel=kernel, params=self._params)
        names = () if (unknowns.is_linear & unknowns.is_log).any() else unknowns.linear
        self._rows, checks = self._likelihood.read(values, names)
        enforce((), checks)
        self.trend = Trend(names, self._rows)

    def _shift_mean(self, weights: np.ndarray) -> None:
        self._params = self.trend.shifted(self._params, weights)
        for state, columns in zip(self.sets, self.trend.columns, strict=True):
            state.values = state.values - columns @ weights

    def _splines(self) -> list[tuple[int, Splines, range]]:
        """Each with its index among the kernels, and its latents."""
        given: Kernel | tuple[Kernel, ...] = self._problem.unknowns.given.kernel
        groups = kernel_groups(given, self._problem.prior._field.latents)
        pairs = enumerate(zip(self._kernels, groups, strict=True))
        return [(i, k, columns) for i, (k, (_, columns)) in pairs if isinstance(k, Splines)]

    def _is_free(self, index: int) -> bool:
        names = {role.name for role in self._problem.unknowns.roles if role.kind == "variance"}
        return bool(names & {"kernel.variance", f"kernel[{index}].variance"})

    @property
    def learned_names(self) -> set[str]:
        """The kernels' leaves and the parameters that the rounds learn."""
        of_kernels = {f"kernel[{index}].variance" for index, _, _ in self._splines()}
        return {"kernel.variance", *of_kernels, *self.trend.names}
