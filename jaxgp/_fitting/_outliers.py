"""Rows that the others contradict, found by predicting each row from all the others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxgp._arrays._checks import Check
from jaxgp._arrays._host import only_if, repeat, xp
from jaxgp._fitting._climb import Optimum
from jaxgp._fitting._problem import Problem
from jaxgp._models._leave_one_out import predictions

# A row of `l` values is an outlier if its χ² exceeds this plus 2 l: by chance, a few in a million.
_THRESHOLD = 21.0
_MOST_SHARE = 0.2
_MOST_FITS, _MOST_SWEEPS = 6, 12
_TOO_MANY = (
    "More than a fifth of the rows contradict the others, and only the worst fifth is left out. "
    "That points to the model rather than to the data: check the walls, the units, the order of "
    "the columns and any noise_variance that you gave."
)


class _Search(NamedTuple):
    # Per set, (n,).
    left_out: list[Any]
    optimum: Optimum
    is_capped: Any
    has_changed: Any
    fits: Any


def find_outliers(
    problem: Problem, optimum: Optimum, refit: Callable[[Problem], Optimum]
) -> tuple[list[Any], Optimum, Check]:
    """The rows `(n,)` of each set to leave out, the optimum without them, and a warning.

    Outliers inflate the fitted noise, behind which smaller ones hide. So fits and sweeps alternate.
    """

    def sweep_and_fit(search: _Search) -> _Search:
        left_out, is_capped = _sweep(problem, search.optimum.vector, search.left_out)
        has_changed = _any([a != b for a, b in zip(left_out, search.left_out, strict=True)])
        optimum = only_if(has_changed, lambda _: refit(problem.without(left_out)), search.optimum)
        return _Search(left_out, optimum, is_capped, has_changed, search.fits + 1)

    none = [np.zeros(len(own.Y), bool) for own in problem.sets.values()]
    search = repeat(
        lambda search: search.has_changed & (search.fits < _MOST_FITS),
        sweep_and_fit,
        _Search(none, optimum, np.False_, np.True_, np.int32(0)),
    )
    return search.left_out, search.optimum, Check(search.is_capped, _TOO_MANY, kind=UserWarning)


class _Sweep(NamedTuple):
    left_out: list[Any]
    # Per set, (n,): χ² over its threshold.
    excess: list[Any]
    is_done: Any
    count: Any
    # It makes a trace show in the state.
    vector: Any


def _sweep(problem: Problem, vector: Any, left_out: list[Any]) -> tuple[list[Any], Any]:
    """With the hyperparameters held: the rows to leave out, and whether they would be too many."""

    def leave_out_worst(sweep: _Sweep) -> _Sweep:
        excess = _excess(problem, vector, sweep.left_out)
        kept = [xp.where(out, 0, own) for out, own in zip(sweep.left_out, excess, strict=True)]
        worst = xp.stack([own.max() for own in kept]).max()
        # An outlier also makes its neighbours look wrong, but less so.
        is_done = (worst <= 1) | (sweep.count >= _MOST_SWEEPS)
        new = [(own > xp.maximum(worst / 3, 1)) & ~is_done for own in kept]
        grown = [a | b for a, b in zip(sweep.left_out, new, strict=True)]
        return _Sweep(grown, excess, is_done, sweep.count + 1, vector)

    unscored = [np.zeros(len(out), vector.dtype) for out in left_out]
    start = _Sweep(left_out, unscored, np.False_, np.int32(0), vector)
    sweep = repeat(lambda sweep: ~sweep.is_done, leave_out_worst, start)

    # A row that was left out comes back if it agrees with those that remain.
    marks, is_capped = [], np.False_
    for own, out, excess in zip(problem.sets.values(), sweep.left_out, sweep.excess, strict=True):
        stays_out = out & (excess > 1)
        rank = xp.argsort(xp.argsort(-xp.where(stays_out, excess, 0)))
        is_allowed = rank + 1 <= _MOST_SHARE * own.present.any(axis=1).sum() + 1e-6
        marks.append(stays_out & is_allowed)
        is_capped |= (stays_out & ~is_allowed).any()
    return marks, is_capped


def _excess(problem: Problem, vector: Any, left_out: list[Any]) -> list[Any]:
    """Per set, each row's χ² given the other rows that are kept, over its threshold."""
    rest = problem.without(left_out)
    objective = rest.objective.near(vector)
    values, outcome = objective.evaluate(vector)
    predicted = predictions([*rest.sets.values()], values, problem.solver, outcome.solution)
    excess = []
    for i, (own, (mean, variance)) in enumerate(zip(problem.sets.values(), predicted, strict=True)):
        is_scored = own.present & (variance > 0) & ~problem.census.is_constraint[i]
        squares = xp.where(is_scored, xp.divide((own.Y - mean) ** 2, variance), 0)
        threshold = _THRESHOLD + 2 * own.present.sum(axis=1)
        excess.append((squares.sum(axis=1) / threshold).astype(vector.dtype))
    return excess


def _any(marks: list[Any]) -> Any:
    return xp.stack([own.any() for own in marks]).any()
