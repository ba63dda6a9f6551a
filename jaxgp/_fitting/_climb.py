"""One local descent of a loss with an optax optimizer, a step at a time."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optax

# A descent stops when this many steps in a row gain nothing.
_STALLS = 3


def choose(condition: jax.Array, first: Any, second: Any) -> Any:
    """`jnp.where` for pytrees; the leaves keep the types of `second`."""
    return jax.tree.map(
        lambda a, b: jnp.where(condition, a, b).astype(jnp.result_type(b)), first, second
    )


def quasi_newton(limits: jax.Array) -> optax.GradientTransformation:
    """L-BFGS whose first try along a direction moves no entry beyond its limit.

    A longer leap can land where a lengthscale no longer matters, and no slope leads back.
    """

    def shorten(direction: jax.Array, position: Any) -> jax.Array:
        return -direction / jnp.max(abs(direction) / limits, initial=1)

    return optax.chain(
        optax.scale_by_lbfgs(memory_size=20),
        optax.stateless(shorten),
        optax.scale_by_zoom_linesearch(max_linesearch_steps=15, initial_guess_strategy="one"),
    )


class Sample(eqx.Module):
    position: jax.Array
    loss: jax.Array
    slope: jax.Array


class Climb(eqx.Module):
    """The state of a descent that began at position zero."""

    position: jax.Array
    best: Sample
    optimizer_state: Any
    # (steps + 1,): the least loss so far, at the start and after each step.
    history: jax.Array
    count: jax.Array
    stalls: jax.Array
    damping: jax.Array
    looked: jax.Array
    done: jax.Array
    converged: jax.Array

    @classmethod
    def begin(cls, optimizer: optax.GradientTransformation, size: int, steps: int) -> "Climb":
        origin, none, no = jnp.zeros(size), jnp.zeros((), int), jnp.zeros((), bool)
        best = Sample(origin, jnp.full((), jnp.inf), origin)
        history = jnp.zeros(steps + 1)
        state = cls(
            origin, best, optimizer.init(origin), history, none, none, jnp.ones(()), no, no, no
        )
        return choose(no, state, state)

    def step(
        self,
        loss: Callable[[jax.Array], jax.Array],
        optimizer: optax.GradientTransformation,
        values: jax.Array,
    ) -> "Climb":
        """Look at the current position, then stop or move. The loss sums over `values` terms."""
        searches = _stored(self.optimizer_state, "value") is not None
        here, probing = self._look(loss)
        sound = jnp.isfinite(here.loss) & jnp.isfinite(here.slope).all()
        best = choose(sound & (here.loss <= self.best.loss), here, self.best)

        # The loss is a sum over the values, so its slope at a given error grows as their root.
        slope = abs(best.slope).max(initial=0) / jnp.sqrt(jnp.maximum(values, 1))
        eps = jnp.finfo(slope.dtype).eps
        gained = self.best.loss - best.loss > eps**0.75 * (values + 100)
        stalls = jnp.where(searches & ~gained & ~probing, self.stalls + 1, 0)
        stalled, started = stalls >= _STALLS, jnp.isfinite(best.loss)
        done = (slope < eps**0.35) | stalled | ~started | (self.count + 1 >= len(self.history))
        done &= ~probing
        # Where a line search finds no gain, rounding in the loss hides what slope is left.
        converged = started & (slope < jnp.where(stalled, 0.2, max(1e-3, eps**0.35)))

        # After a failure, go on from the best point, with a fresh optimizer and shorter steps.
        restart = ~sound | (stalls == _STALLS - 1)
        here, fresh = choose(restart, best, here), optimizer.init(here.position)
        state = choose(restart, fresh, self.optimizer_state)
        damping = jnp.where(sound | searches, self.damping, self.damping / 4)

        def move() -> tuple[jax.Array, Any]:
            update, moved = optax.with_extra_args_support(optimizer).update(
                here.slope, state, here.position, value=here.loss, grad=here.slope, value_fn=loss
            )
            if _remembers(state):
                seen = {name: _stored(moved, name) for name in ("value", "grad")}
                moved = choose(probing, optax.tree_utils.tree_set(fresh, **seen), moved)
            return choose(done, (here.position, state), (here.position + damping * update, moved))

        position, state = jax.lax.cond(done, lambda: (here.position, state), move)
        history = jnp.where(jnp.arange(len(self.history)) >= self.count, best.loss, self.history)
        count, looked = self.count + ~probing, jnp.array(True)
        return Climb(
            position, best, state, history, count, stalls, damping, looked, done, converged
        )

    def _look(self, loss: Callable[[jax.Array], jax.Array]) -> tuple[Sample, jax.Array]:
        """The loss and slope here, and whether they are still to be found.

        A line search remembers both. At the start, a search along no direction finds them, so
        that the loss is compiled only once.
        """
        if _remembers(state := self.optimizer_state):
            return Sample(
                self.position, _stored(state, "value"), _stored(state, "grad")
            ), ~self.looked
        return Sample(self.position, *jax.value_and_grad(loss)(self.position)), jnp.array(False)


def _stored(state: Any, name: str) -> Any:
    return optax.tree_utils.tree_get(state, name)


def _remembers(state: Any) -> bool:
    return _stored(state, "value") is not None and _stored(state, "grad") is not None
