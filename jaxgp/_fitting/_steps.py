"""One step down a loss: by L-BFGS with a line search, or by a user's optax optimizer.

`init` gives a state whose first `step` stays at the start. If it `forgets`, a step first drops
what the method has learned of the loss.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxgp._arrays._conversion import float_type
from jaxgp._arrays._host import Array, choose, only_if, repeat, to_host, xp
from jaxgp._arrays._programs import Program

# Wolfe's conditions: the least share of the promised gain, and the most share of the slope left.
_ENOUGH_GAIN, _STILL_STEEP = 1e-4, 0.9
_MOST_TRIALS = 8
# Gradients that point at each other from this near enclose an optimum, though neither vanishes.
_KINK = 1e-3
_QUASI_NEWTON = optax.scale_by_lbfgs(memory_size=20)


class Iterate(NamedTuple):
    position: Array
    loss: Array
    gradient: Array

    @property
    def is_finite(self) -> Array:
        return xp.isfinite(self.loss) & xp.isfinite(self.gradient).all()


class Step(NamedTuple):
    reached: Iterate
    state: Any
    # Whether the loss turned upward right beside where the step began.
    met_kink: Array = np.False_


class _Search(NamedTuple):
    # The last trial that lowered the loss enough, or else where the search began.
    accepted: Iterate
    length: Array
    # How far the length may still grow. It is zero once a trial has failed.
    longest: Array
    trials_left: Array
    met_kink: Array


class LBFGS(NamedTuple):
    """optax gives each direction. Its own line search would compile the loss again."""

    loss: Callable[[Array], Iterate]
    # (p,): the most that one step moves each entry. A longer leap can land where a lengthscale no
    # longer matters, and no gradient leads back.
    limits: Array
    # By how much the loss may rise through rounding alone.
    rounding: Array

    def searches(self, state: Any) -> bool:
        return True

    def init(self, start: Iterate) -> tuple[Iterate, optax.ScaleByLBFGSState]:
        return start, _blank_memory(len(start.position), float_type())

    def step(self, state: Any, best: Iterate, forgets: Array) -> Step:
        here, memory = state
        direction, memory = _direction(here, memory, forgets, is_small=True)
        search = self._search_line(here, to_host(direction))
        return Step(search.accepted, (search.accepted, memory), search.met_kink)

    def _search_line(self, here: Iterate, direction: Array) -> _Search:
        slope = xp.sum(here.gradient * direction)

        def attempt(search: _Search) -> _Search:
            accepted, length, longest, trials_left, met_kink = search
            trial = self.loss(here.position + length * direction)
            enough = here.loss + _ENOUGH_GAIN * length * slope + self.rounding
            is_lower = trial.is_finite & (trial.loss <= enough)
            slope_there = xp.sum(trial.gradient * direction)
            is_steep = slope_there < _STILL_STEEP * slope
            goes_on = (~is_lower | (is_steep & (length < longest))) & direction.any()
            # The least of the parabola through both losses, kept away from either end.
            vertex = -slope * length / (2 * (trial.loss - here.loss - slope * length))
            shorter = length * xp.clip(xp.where(xp.isfinite(vertex), vertex, 0), 0.1, 0.5)
            return _Search(
                choose(is_lower, trial, accepted),
                xp.where(is_lower, xp.minimum(4 * length, longest), shorter),
                longest * is_lower,
                (trials_left - 1) * goes_on,
                met_kink | ((slope_there > 0) & (abs(length * direction) < _KINK).all()),
            )

        longest = 1 / xp.max(abs(direction) / self.limits, initial=1e-6)
        search = _Search(here, xp.minimum(longest, 1), longest, np.int32(_MOST_TRIALS), np.False_)
        return repeat(lambda search: search.trials_left > 0, attempt, search)


@functools.cache
def _blank_memory(size: int, dtype: np.dtype) -> optax.ScaleByLBFGSState:
    shapes = jax.eval_shape(_QUASI_NEWTON.init, np.zeros(size, dtype))
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


@Program
def _direction(here: Iterate, memory: Any, forgets: jax.Array) -> tuple[jax.Array, Any]:
    # A step that failed, or that met no upward curvature, would spoil the memory.
    curvature = jnp.sum((here.gradient - memory.updates) * (here.position - memory.params))
    memory = choose(forgets | ~(curvature > 0), _QUASI_NEWTON.init(here.position), memory)
    uphill, memory = _QUASI_NEWTON.update(here.gradient, memory, here.position)
    return -uphill, memory


class _Progress(NamedTuple):
    # The position, or the pair of them that `optax.lookahead` keeps.
    params: Any
    state: optax.OptState
    damping: Array


class UserOptimizer(NamedTuple):
    """Each update is a step."""

    optimizer: optax.GradientTransformation
    # A pytree, so that an optimizer with a line search can call it inside a program.
    loss: Callable[[Array], Iterate]

    def searches(self, state: tuple[Any, ...]) -> bool:
        return optax.tree_utils.tree_get(state[1].state, "value") is not None

    def init(self, start: Iterate) -> tuple[Iterate, _Progress]:
        return start, _begin(self.optimizer, start.position, is_small=True)

    def step(self, state: Any, best: Iterate, forgets: Array) -> Step:
        def update(_: _Progress) -> _Progress:
            return _update(self, state, best, forgets, is_small=not self.searches(state))

        progress = only_if(xp.isfinite(best.loss), update, state[1])
        reached = self.loss(to_host(getattr(progress.params, "fast", progress.params)))
        return Step(reached, (reached, progress))


@Program
def _begin(optimizer: optax.GradientTransformation, position: jax.Array) -> _Progress:
    params: Any = optax.LookaheadParams.init_synced(position)
    try:
        state = jax.eval_shape(optimizer.init, params)
        looks_ahead = optax.tree_utils.tree_get(state, "steps_since_sync") is not None
    except (AttributeError, TypeError, ValueError):
        looks_ahead = False
    params = params if looks_ahead else position
    progress = _Progress(params, optimizer.init(params), jnp.ones(()))
    # Without weak types, so that every later state has the same ones.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), progress)


@Program
def _update(method: UserOptimizer, last: Any, best: Iterate, forgets: jax.Array) -> _Progress:
    here, progress = last
    # After a failure, go on from the best point, with a fresh optimizer and shorter steps.
    damping = progress.damping / jnp.where(here.is_finite | method.searches(last), 1, 4)
    forgets |= ~here.is_finite
    here = choose(forgets, best, here)
    params, state, _ = choose(forgets, _begin(method.optimizer, here.position), progress)

    @jax.custom_jvp
    def loss(position: jax.Array) -> jax.Array:
        return method.loss(position).loss

    @loss.defjvp
    def with_gradient(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
        point = method.loss(*primals)
        return point.loss, jnp.sum(point.gradient * tangents[0])

    update, state = optax.with_extra_args_support(method.optimizer).update(
        here.gradient, state, params, value=here.loss, grad=here.gradient, value_fn=loss
    )
    params = jax.tree.map(lambda old, change: old + damping * change, params, update)
    moved = _Progress(params, state, damping)
    return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), moved, progress)
