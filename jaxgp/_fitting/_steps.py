"""Where a climb looks next: by L-BFGS with a line search, or by a user's optax optimizer.

Both minimise a loss. `advance` takes the sample at the last trial, and gives the new state, the
next trial, and whether a step is complete.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxgp._arrays._conversion import float_type
from jaxgp._arrays._host import choose, only_if, to_host, xp
from jaxgp._arrays._programs import Program

# Wolfe's conditions: the least share of the promised gain, and the most share of the slope left.
_ENOUGH_GAIN, _STILL_STEEP = 1e-4, 0.9
_MOST_TRIALS = 8
_QUASI_NEWTON = optax.scale_by_lbfgs(memory_size=20)


class Sample(NamedTuple):
    position: Any
    loss: Any
    slope: Any

    @property
    def is_sound(self) -> Any:
        return xp.isfinite(self.loss) & xp.isfinite(self.slope).all()


class _Line(NamedTuple):
    anchor: Sample
    direction: Any
    length: Any
    # The length at which an entry moves by its limit; less once a trial has failed.
    longest: Any
    trials: Any
    memory: Any


class LineSearch(NamedTuple):
    """optax's L-BFGS gives each direction. Its own line search would compile the loss again."""

    # (p,): the most that one step moves each entry. A longer leap can land where a lengthscale no
    # longer matters, and no slope leads back.
    limits: Any
    # By how much the loss may rise through rounding alone.
    rounding: Any

    def searches(self, state: _Line) -> bool:
        return True

    def begin(self, unseen: Sample) -> _Line:
        zero = np.zeros((), float_type())
        memory = _blank_memory(len(unseen.position), float_type())
        return _Line(unseen, unseen.position, zero, zero, np.int32(0), memory)

    def advance(self, line: _Line, seen: Sample, best: Sample, is_stuck: Any) -> tuple[Any, ...]:
        anchor, length = line.anchor, line.length
        descent = xp.sum(anchor.slope * line.direction)
        bar = anchor.loss + _ENOUGH_GAIN * length * descent + self.rounding
        is_lower = seen.is_sound & (seen.loss <= bar)
        is_steep = xp.sum(seen.slope * line.direction) < _STILL_STEEP * descent
        gives_up = line.trials + 1 >= _MOST_TRIALS
        is_complete = gives_up | (is_lower & ~(is_steep & (length < line.longest)))

        # The least of the parabola through both losses, kept away from either end.
        vertex = -descent * length / (2 * (seen.loss - anchor.loss - descent * length))
        shorter = length * xp.clip(xp.where(xp.isfinite(vertex), vertex, 0), 0.1, 0.5)
        line = line._replace(
            length=xp.where(is_lower, xp.minimum(4 * length, line.longest), shorter),
            longest=xp.where(is_lower, line.longest, 0 * length),
            trials=line.trials + 1,
        )

        def turn(line: _Line) -> _Line:
            here = choose(is_lower, seen, best)
            curvature = xp.sum((here.slope - anchor.slope) * (here.position - anchor.position))
            forgets = ~is_lower | is_stuck | ~(curvature > 0)
            direction, memory = _direction(here, line.memory, forgets, is_small=True)
            direction = to_host(direction)
            longest = 1 / xp.max(abs(direction) / self.limits, initial=1e-6)
            return _Line(here, direction, xp.minimum(longest, 1), longest, np.int32(0), memory)

        line = only_if(is_complete, turn, line)
        return line, line.anchor.position + line.length * line.direction, is_complete


@functools.cache
def _blank_memory(size: int, dtype: np.dtype) -> Any:
    shapes = jax.eval_shape(_QUASI_NEWTON.init, np.zeros(size, dtype))
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


@Program
def _direction(here: Sample, memory: Any, forgets: jax.Array) -> tuple[jax.Array, Any]:
    memory = choose(forgets, _QUASI_NEWTON.init(here.position), memory)
    uphill, memory = _QUASI_NEWTON.update(here.slope, memory, here.position)
    return -uphill, memory


class _Run(NamedTuple):
    # The position, or the pair of them that `optax.lookahead` keeps.
    params: Any
    state: Any
    damping: Any


class OwnOptimizer(NamedTuple):
    """Each update of the user's optimizer is a step."""

    optimizer: Any
    # A pytree that gives the `Sample` at a position, for an optimizer that searches on its own.
    sample: Any

    def searches(self, run: _Run) -> bool:
        return optax.tree_utils.tree_get(run.state, "value") is not None

    def begin(self, unseen: Sample) -> _Run:
        return _begin(self.optimizer, unseen.position, is_small=True)

    def advance(self, run: _Run, seen: Sample, best: Sample, is_stuck: Any) -> tuple[Any, ...]:
        run, trial = _update(self, run, seen, best, is_stuck, is_small=not self.searches(run))
        return run, to_host(trial), np.True_


@Program
def _begin(optimizer: Any, position: jax.Array) -> _Run:
    params: Any = optax.LookaheadParams.init_synced(position)
    try:
        state = jax.eval_shape(optimizer.init, params)
        looks_ahead = optax.tree_utils.tree_get(state, "steps_since_sync") is not None
    except (AttributeError, TypeError, ValueError):
        looks_ahead = False
    params = params if looks_ahead else position
    run = _Run(params, optimizer.init(params), jnp.ones(()))
    # Without weak types, so that every later state has the same ones.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), run)


@Program
def _update(own: OwnOptimizer, run: _Run, seen: Sample, best: Sample, is_stuck: Any) -> Any:
    # After a failure, go on from the best point, with a fresh optimizer and shorter steps.
    restarts = ~seen.is_sound | is_stuck
    here = choose(restarts, best, seen)
    params, state, _ = choose(restarts, _begin(own.optimizer, here.position), run)
    damping = jnp.where(seen.is_sound | own.searches(run), run.damping, run.damping / 4)

    @jax.custom_jvp
    def loss(position: jax.Array) -> jax.Array:
        return own.sample(position).loss

    @loss.defjvp
    def with_slope(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
        sample = own.sample(*primals)
        return sample.loss, jnp.sum(sample.slope * tangents[0])

    update, state = optax.with_extra_args_support(own.optimizer).update(
        here.slope, state, params, value=here.loss, grad=here.slope, value_fn=loss
    )
    params = jax.tree.map(lambda old, change: old + damping * change, params, update)
    moved = jax.tree.map(
        lambda new, old: jnp.asarray(new, old.dtype), _Run(params, state, damping), run
    )
    return moved, getattr(params, "fast", params)
