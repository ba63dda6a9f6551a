"""Local climbs of a likelihood, and the best of several."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from jaxgp._arrays._checks import is_traced
from jaxgp._arrays._conversion import float_type
from jaxgp._arrays._host import choose, fold, only_if, repeat, xp
from jaxgp._fitting._objective import Objective
from jaxgp._fitting._steps import LineSearch, OwnOptimizer, Sample
from jaxgp._fitting._unknowns import Unknowns

# The most that one step of the default optimizer moves a logarithm.
_LONGEST_STEP = 2.5
# A climb stops when this many steps in a row gain nothing.
_STALLS = 3
# Optima this close in log likelihood count as equal, and the earlier start wins.
_TIE = 1e-6
# A climb stops below a known optimum that it has come this near, in units of the scale.
_SAME_HILL = 0.4
# With less slope than this, a logarithm that drifts toward that optimum has nothing left to gain.
_DRIFT = 0.1
# Slopes that point at each other from this near, in units of the scale, enclose an optimum.
_KINK = 1e-3
# The least lengthscale, relative to a typical one.
_SHORTEST = 1e-7
# Seconds.
_BAR_DELAY = 3


class Optimum(NamedTuple):
    vector: Any
    converged: Any
    # (steps + 1,): the best value so far, at the start and after each step.
    history: Any

    @property
    def value(self) -> Any:
        return self.history[-1]


class Goal(NamedTuple):
    """The log likelihood of the sets `counted`, given the sets `given`: marks `(sets,)`."""

    objective: Objective
    counted: Any
    given: Any = None

    def __call__(self, vector: Any) -> tuple[Any, Any]:
        """The value and its slope, with the prior of any parameter that has one."""
        value, slope = self.objective.log_likelihood(vector, self.counted, self.given)
        of_prior, prior_slope = self.objective.log_prior(vector)
        return value + of_prior, slope + prior_slope


class _Loss(NamedTuple):
    """A goal as the optimizer sees it: negated, from position zero, with entries of like scale."""

    goal: Any
    origin: Any
    # Zero for an entry that is held.
    scale: Any
    lowest: Any

    def vector(self, position: Any) -> Any:
        return self.origin + self.scale * position

    def __call__(self, position: Any) -> Sample:
        vector = self.vector(position)
        value, slope = self.goal(vector)
        value = xp.where((vector < self.lowest).any(), np.nan, value)
        return Sample(position, -value, xp.where(self.scale == 0, 0, -self.scale * slope))


class _Climb(NamedTuple):
    trial: Any
    stepper_state: Any
    best: Sample
    # The least loss after the last complete step.
    record: Any
    history: Any
    steps: Any
    stalls: Any
    # Whether the slope has turned back right beside the best position, since the last gain.
    is_at_kink: Any
    is_done: Any


@dataclasses.dataclass(frozen=True)
class Climber:
    """The settings that the climbs of one fit share."""

    optimizer: Any
    steps: int
    # (p,): how far each entry must move to change the model about as much as any other.
    scale: Any
    is_log: np.ndarray
    lowest: Any
    # How many values the likelihood sums over.
    count: Any
    bar: Any = None

    @classmethod
    def of(cls, unknowns: Unknowns, typical: Any, **settings: Any) -> "Climber":
        # Beside slopes, an exact value that equals the mean rewards ever shorter lengthscales.
        is_length = unknowns.mask(lambda role: role.kind == "lengthscale")
        lowest = xp.where(is_length, typical + np.log(_SHORTEST), -np.inf)
        return cls(is_log=unknowns.mask(lambda role: role.sign), lowest=lowest, **settings)

    def best_climb(self, goal: Any, starts: Any) -> Optimum:
        """The best optimum that the climbs from `starts` `(count, p)` reach."""

        def improved(best: Optimum, start: Any) -> Optimum:
            found = self.climb(goal, start, rival=best)
            return choose((found.value > best.value + _TIE) | xp.isinf(best.value), found, best)

        return fold(improved, self.unclimbed(starts[0]), starts)

    def unclimbed(self, start: Any) -> Optimum:
        return Optimum(start, np.False_, np.full(self.steps + 1, -np.inf, float_type()))

    def climb(self, goal: Any, start: Any, free: Any = True, rival: Any = None) -> Optimum:
        """From `start` `(p,)`, moving the entries marked in `free`. `goal` gives a slope too."""
        loss = _Loss(goal, start, xp.where(free, self.scale, 0), xp.minimum(self.lowest, start))
        eps = np.finfo(float_type()).eps
        rounding = eps**0.75 * (self.count + 100)
        stepper: Any = OwnOptimizer(self.optimizer, loss)
        if self.optimizer is None:
            stepper = LineSearch(
                xp.where(self.is_log, _LONGEST_STEP / self.scale, np.inf), rounding
            )

        def steepness(sample: Sample) -> Any:
            # The loss is a sum over the values, so its slope at a given error grows as their root.
            return xp.max(abs(sample.slope), initial=0) / xp.sqrt(xp.maximum(self.count, 1))

        def is_beaten(best: Sample) -> Any:
            if rival is None:
                return False
            gap = (rival.vector - loss.vector(best.position)) / self.scale
            # As when the noise vanishes: its logarithm would take dozens of steps to get there.
            drifts = self.is_log & (gap * best.slope <= 0) & (abs(best.slope) < _DRIFT)
            return ((abs(gap) < _SAME_HILL) | drifts).all() & (-best.loss < rival.value)

        def look(state: _Climb) -> _Climb:
            seen = loss(state.trial)
            best = choose(seen.is_sound & (seen.loss <= state.best.loss), seen, state.best)
            history = xp.where(np.arange(self.steps + 1) >= state.steps, -best.loss, state.history)
            is_done = (steepness(best) < eps**0.35) | xp.isinf(best.loss) | is_beaten(best)
            is_at_kink = state.is_at_kink | _enclose_an_optimum(state.best, seen)
            state = state._replace(
                best=best, history=history, is_at_kink=is_at_kink, is_done=is_done
            )
            return only_if(~is_done, lambda state: move(state, seen), state)

        def move(state: _Climb, seen: Sample) -> _Climb:
            is_stuck = state.stalls == _STALLS - 1
            inner, trial, has_stepped = stepper.advance(
                state.stepper_state, seen, state.best, is_stuck
            )
            is_stall = stepper.searches(inner) & (state.record - state.best.loss <= rounding)
            stalls = xp.where(has_stepped, (state.stalls + 1) * is_stall, state.stalls)
            steps = state.steps + has_stepped
            return state._replace(
                trial=trial,
                stepper_state=inner,
                record=xp.where(has_stepped, state.best.loss, state.record),
                steps=steps,
                stalls=stalls,
                is_at_kink=state.is_at_kink & (is_stall | ~has_stepped),
                is_done=(stalls >= _STALLS) | (steps > self.steps),
            )

        # It takes its type from the start and the scale, so that a trace shows in the state.
        origin = (0 * xp.nan_to_num(start + loss.scale)).astype(float_type())
        unseen, none = Sample(origin, np.full((), np.inf, float_type()), origin), np.int32(0)
        history, inner = self.unclimbed(start).history, stepper.begin(unseen)
        state = _Climb(
            origin, inner, unseen, unseen.loss, history, none, none, np.False_, np.False_
        )
        with np.errstate(all="ignore"):
            state = repeat(lambda state: ~state.is_done, look, state)
        # Where a line search finds no gain, rounding in the loss hides what slope is left.
        of_stall = xp.where(state.is_at_kink, np.inf, 0.2)
        enough = xp.where(state.stalls >= _STALLS, of_stall, max(1e-3, eps**0.35))
        converged = xp.isfinite(state.best.loss) & (steepness(state.best) < enough)
        self._report(state.history[-1])
        return Optimum(loss.vector(state.best.position), converged, state.history)

    def _report(self, value: Any) -> None:
        if self.bar is not None and not is_traced(value):
            self.bar.set_postfix_str(f"log likelihood {value:.3f}", refresh=False)
            self.bar.update()


def _enclose_an_optimum(first: Sample, second: Sample) -> Any:
    step = second.position - first.position
    turns_back = (xp.sum(first.slope * step) < 0) & (xp.sum(second.slope * step) > 0)
    return turns_back & (abs(step) < _KINK).all()


@contextlib.contextmanager
def progress_bar(progress: bool | None) -> Iterator[Any]:
    """By default it shows only after some seconds, in a terminal or a notebook."""
    hidden, delay = (None, _BAR_DELAY) if progress is None else (not progress, 0)
    with tqdm(desc="fit", unit=" climbs", disable=hidden, delay=delay, miniters=0) as bar:
        yield None if bar.disable else bar
