"""`fit` for `Splines`, step by step."""

import dataclasses

import numpy as np

from jaxgp._arrays._checks import Check
from jaxgp._arrays._conversion import float_type
from jaxgp._arrays._host import to_device
from jaxgp._errors import InputError
from jaxgp._fitting._dense._rounds import Rounds
from jaxgp._fitting._guard import best_optimum
from jaxgp._fitting._optimiser import Optimiser, Settings
from jaxgp._fitting._problem import Found, Learned, Problem

# Up to this share of a set may be left out without a warning.
_UNREMARKED_SHARE = 0.2
_TOO_MANY = (
    "More than a fifth of the rows contradict the others, and were left out. Unless the file has "
    "that many spurious vectors, check the walls, the units and any noise_variance that you gave."
)


def fit_in_rounds(problem: Problem, settings: Settings, *, outliers: bool, local: bool) -> Found:
    has_constraints = problem.kinds.is_constraint.any()
    if local and has_constraints:
        raise InputError(
            "local=True cannot learn a roughness beside equations at chosen points, which would "
            "make it collapse. Leave local out, or build the equation into the operator."
        )
    rounds, converged = Rounds(problem, outliers=outliers, bar=settings.bar), True
    # 1. The rounds learn the variances of the splines, the noise and a linear mean.
    unknowns = problem.unknowns
    is_left = [r.name not in rounds.learned_names for r in unknowns.roles if not r.is_of_noise]
    needs_gradient = any(is_left) or has_constraints or settings.optimizer is not None
    if needs_gradient or not local:
        converged = rounds.run_uniform(min(settings.steps, 5) if needs_gradient else settings.steps)

    # 2. Any other number, such as the place of a wall, takes the likelihood's gradient.
    if needs_gradient:
        rest = problem.without([state.left_out for state in rounds.sets])
        start = _learned(rest, rounds)
        rest = rest.with_scaling(start.noise_floor, start.axes)
        optimiser = Optimiser(
            settings, rest.unknowns, start.vector, start.scale, rest.kinds.count.sum()
        )
        optimum = best_optimum(rest.objective, optimiser, start.vector[None], rest.kinds)
        rounds.take(rest.unknowns.values(optimum.vector))
        converged = bool(optimum.converged)

    # 3. Further rounds let roughness and noise vary over space.
    if local:
        converged &= rounds.run_local(settings.steps)

    solved, checks = rounds.finish()
    rows = [state.left_out for state in rounds.sets]
    shares = [
        state.left_out.sum() / max(state.readings.present.any(axis=1).sum(), 1)
        for state in rounds.sets
    ]
    checks.append(Check(np.bool_(max(shares) > _UNREMARKED_SHARE), _TOO_MANY, kind=UserWarning))
    values = rounds.values
    if local:
        pairs = zip(rounds.sets, values.noise, strict=True)
        noise = tuple(None if n is None else s.noise.astype(float_type()) for s, n in pairs)
        values = dataclasses.replace(values, noise=to_device(noise))
        # So many numbers cannot be averaged over.
        none = np.zeros(0, float_type())
        learned = problem.learned(none, none, none, unknowns.noise_floor, None)
    else:
        learned = _learned(problem, rounds)
    history = np.array(rounds.history[-settings.steps - 1 :], float_type())
    history = np.pad(history, (0, settings.steps + 1 - len(history)), "edge")
    values, solution, value = to_device((values, solved.solution, history[-1]))
    return Found(values, solution, value, np.bool_(converged), history, rows, learned, checks)


def _learned(problem: Problem, rounds: Rounds) -> Learned:
    """The rounds' numbers as the vector of an optimiser, with the scale of its steps."""
    unknowns, trend = problem.unknowns, rounds.trend
    axes = trend.axes.astype(float_type()) if len(trend.names) > 1 else unknowns.axes
    unknowns = dataclasses.replace(unknowns, axes=to_device(axes))
    vector = unknowns.vector(rounds.values).astype(float_type())
    scale = np.where(unknowns.is_log, 1, 0.1 * np.where(vector == 0, 1, abs(vector)))
    of_trend = trend.deviation * (abs(trend.axes.item()) if len(trend.names) == 1 else 1)
    scale = np.where(unknowns.named(trend.names), of_trend, scale).astype(float_type())
    return problem.learned(vector, vector, scale, unknowns.noise_floor, axes)
