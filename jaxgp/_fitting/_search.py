"""The climbs of one fit: from every start, then under the guard for equations at chosen points."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from tqdm.auto import tqdm

from jaxgp._arrays._checks import is_traced
from jaxgp._fitting._climb import Climb, choose, quasi_newton
from jaxgp._fitting._objective import Objective

# The most that one try of the default optimizer moves a logarithm.
_LONGEST_STEP = 2.5
# Optima this close in log likelihood count as equal, and the earlier start wins.
_TIE = 1e-6
# How much of the readings' conditional log likelihood the joint optimum may give up.
_GUARD = 10.0


class Plan(eqx.Module):
    """One row per climb."""

    # (c, p), used by the climbs that have no parents.
    starts: jax.Array
    # (c, c): a climb begins at the best optimum of its parents.
    parents: jax.Array
    # (c, p)
    free: jax.Array
    # (c, sets) each: the likelihood is that of the sets `counted`, given the sets `given`.
    counted: jax.Array
    given: jax.Array
    guarded: bool = eqx.field(static=True)


class Optimum(eqx.Module):
    vector: jax.Array
    converged: jax.Array
    history: jax.Array


class Guard(eqx.Module):
    """Which sets `(sets,)` are readings, and which unknowns `(p,)` only the others depend on."""

    is_data: jax.Array
    of_equations: jax.Array


class _Search(eqx.Module):
    index: jax.Array
    origin: jax.Array
    climb: Climb
    found: Optimum


def _plan(objective: Objective, starts: jax.Array, guard: Guard | None) -> Plan:
    count, size = starts.shape
    everything, sets = jnp.ones(size, bool), jnp.ones(len(objective.survey.size), bool)
    rows: list[tuple[Any, ...]]
    if guard is None:
        rows = [([], everything, sets, ~sets)] * count
    else:
        # The joint likelihood rewards a prior that meets the equations trivially. So the readings
        # lead, and the likelihood given the equations, which has no such optimum, is the judge.
        equations = ~guard.is_data
        not_noise = jnp.asarray(objective.unknowns.mask(lambda role: role.kind != "noise"))
        rows = [([], everything, guard.is_data, ~sets)] * count + [
            (range(count), guard.of_equations, sets, ~sets),
            ([count], not_noise, sets, ~sets),
            ([count + 1], everything, sets, ~sets),
            # No climb: this scores the joint optimum by the conditional likelihood.
            ([count + 2], ~everything, sets, equations),
            ([count], everything, sets, equations),
        ]
    parents, free, counted, given = zip(*rows, strict=True)
    return Plan(
        jnp.pad(starts, [(0, len(rows) - count), (0, 0)]),
        jnp.array([np.isin(np.arange(len(rows)), list(own)) for own in parents]),
        jnp.stack(free),
        jnp.stack(counted),
        jnp.stack(given),
        guarded=guard is not None,
    )


def _best(found: Optimum, among: jax.Array) -> jax.Array:
    scores = jnp.where(among, found.history[:, -1], -jnp.inf)
    return jnp.argmax(among & (scores >= scores.max() - _TIE))


def _optimizer(objective: Objective, optimizer: Any) -> optax.GradientTransformation:
    if optimizer is not None:
        return optimizer
    is_log = objective.unknowns.mask(lambda role: role.sign)
    return quasi_newton(jnp.where(is_log, _LONGEST_STEP / objective.survey.scale, jnp.inf))


@eqx.filter_jit
def _begin(
    objective: Objective, starts: jax.Array, guard: Guard | None, optimizer: Any, steps: int
) -> tuple[Plan, _Search]:
    plan = _plan(objective, starts, guard)
    climb = Climb.begin(_optimizer(objective, optimizer), starts.shape[1], steps)
    count = len(plan.starts)
    found = Optimum(plan.starts, jnp.zeros(count, bool), jnp.zeros((count, steps + 1)))
    return plan, _Search(jnp.zeros((), int), starts[0], climb, found)


@eqx.filter_jit
def _advance(objective: Objective, plan: Plan, optimizer: Any, search: _Search) -> _Search:
    """One step of the current climb; if that ends it, the next one begins."""
    index, optimizer = search.index, _optimizer(objective, optimizer)

    def vector(position: jax.Array) -> jax.Array:
        return search.origin + jnp.where(plan.free[index], objective.survey.scale * position, 0)

    @jax.jit
    def loss(position: jax.Array) -> jax.Array:
        def of_sets(included: jax.Array) -> jax.Array:
            return objective.log_likelihood(vector(position), included)

        if not plan.guarded:
            return -of_sets(plan.counted[index])
        # A loop, so that the likelihood is compiled once.
        both = jnp.stack([plan.counted[index], plan.given[index]])
        terms = jax.lax.map(lambda s: jax.lax.cond(s.any(), of_sets, lambda _: 0.0, s), both)
        return terms[1] - terms[0]

    climb = search.climb.step(loss, optimizer, objective.count)
    result = Optimum(vector(climb.best.position), climb.converged, -climb.history)
    found = jax.tree.map(lambda table, row: table.at[index].set(row), search.found, result)
    following = jnp.minimum(index + 1, len(plan.starts) - 1)
    parents = plan.parents[following]
    origin = jnp.where(parents.any(), found.vector[_best(found, parents)], plan.starts[following])
    fresh = Climb.begin(optimizer, len(origin), len(climb.history) - 1)
    moved = choose(climb.done, (index + 1, origin, fresh), (index, search.origin, climb))
    return _Search(*moved, found)  # type: ignore[call-arg]


@eqx.filter_jit
def _chosen(plan: Plan, found: Optimum) -> Optimum:
    if plan.guarded:
        joint, conditional = found.history[-2:, -1]
        index = jnp.where(joint >= conditional - _GUARD, -3, -1)
    else:
        index = _best(found, jnp.ones(len(plan.starts), bool))
    return jax.tree.map(lambda table: table[index], found)


def search(
    objective: Objective,
    starts: jax.Array,
    guard: Guard | None,
    *,
    optimizer: Any,
    steps: int,
    progress: bool | None,
) -> Optimum:
    """The best optimum that the climbs from `starts` `(count, p)` reach."""
    plan, state = _begin(objective, starts, guard, optimizer, steps)
    climbs = len(plan.starts)
    if is_traced((objective, plan)):
        state = jax.lax.while_loop(
            lambda s: s.index < climbs, lambda s: _advance(objective, plan, optimizer, s), state
        )
        return _chosen(plan, state.found)
    # A Python loop can show progress and be interrupted.
    hidden, delay = (None, 3) if progress is None else (not progress, 0)
    with tqdm(
        total=climbs, desc="fit", unit="climb", disable=hidden, delay=delay, miniters=0
    ) as bar:
        while (index := int(state.index)) < climbs:
            state = _advance(objective, plan, optimizer, state)
            if not bar.disable:
                reached = np.asarray(state.found.history)[index, -1]
                bar.set_postfix_str(f"log likelihood {reached:.3f}", refresh=False)
                bar.update(int(state.index) - index)
    return _chosen(plan, state.found)
