"""`fit` and its result."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._checks import Check, enforce, is_traced, literal
from jaxgp._arrays._printing import describe
from jaxgp._errors import InputError, as_count
from jaxgp._fitting._objective import Objective, in_noise_units, prepare
from jaxgp._fitting._roles import as_guard, linear_parameters
from jaxgp._fitting._search import search
from jaxgp._fitting._starts import survey
from jaxgp._fitting._unknowns import Unknowns, Values
from jaxgp._models._gp import GP, Posterior, as_solver, checked_sources
from jaxgp._models._observations import Observations
from jaxgp._models._sources import Source, measured_fields, read_all
from jaxgp.solvers._cholesky import Cholesky
from jaxgp.solvers._interface import Checked, Solver

# Default restarts, for at most so many values.
_RESTARTS = ((300, 10), (1000, 5), (np.inf, 3))
# How often a solver may make its choices again, if the fit has left them behind.
_ROUNDS = 3


class FitResult(eqx.Module):
    """What `fit` found.

    Attributes:
        posterior: the fitted prior, conditioned on the observations.
        log_marginal_likelihood: of all observations, at the fitted values.
        converged: whether the slope vanished there; false if `steps` ran out first.
        history: `(steps + 1,)`, the best value so far of the winning climb, at its start and after
            each step. Once the climb has stopped, the last value repeats.
    """

    posterior: Posterior
    log_marginal_likelihood: jax.Array
    converged: jax.Array
    history: jax.Array

    @property
    def prior(self) -> GP:
        """The prior with the fitted hyperparameters and parameters."""
        return self.posterior.prior

    @property
    def observations(self) -> tuple[Observations, ...]:
        """The observations, with the learned noise filled in."""
        return self.posterior.observations

    def __repr__(self) -> str:
        noise = (given.noise_variance for given in self.observations)
        shown = ", ".join(describe(n) if np.size(n) <= 4 else "..." for n in noise)  # type: ignore[arg-type]
        return (
            f"FitResult({self.prior!r}, noise_variance=[{shown}], log_marginal_likelihood="
            f"{describe(self.log_marginal_likelihood, '.3f')}, "
            f"converged={describe(self.converged)})"
        )


def fit(
    prior: GP,
    *observations: Observations,
    optimizer: Any = None,
    steps: int = 300,
    restarts: int | None = None,
    fixed: Any = (),
    noise: str = "shared",
    solver: Solver | None = None,
    progress: bool | None = None,
) -> FitResult:
    """Learn hyperparameters, parameters and unknown noise by maximum marginal likelihood.

    Beside readings, observations that state an equation are not treated as data, which would let
    the prior collapse. `fit` works under `jit` and `vmap`, but cannot be differentiated.

    Args:
        prior: the model. Its values are one of the starts.
        observations: one or more sets.
        optimizer: an optax optimizer, which sees one scaled vector. The default is L-BFGS.
        steps: the most steps of each climb.
        restarts: how many starts scaled to the data to add. The default is 10 for up to 300
            values, 5 for up to 1,000 and 3 beyond.
        fixed: what to hold: a field such as `"lengthscale"`, a path such as
            `"kernel[1].lengthscale"` or `"kernel[1]"`, or a parameter.
        noise: `"shared"` learns one variance for each set whose noise is unknown, and
            `"per_component"` one for each of its components.
        solver: `Cholesky()`, the default, or `Spectral(num)`.
        progress: whether to show a bar. By default only a long run in a terminal or notebook does.

    >>> import numpy as np, sympy as sp, jaxgp as jg
    >>> x, level = sp.symbols("x level")
    >>> prior = jg.GP(jg.RBF(), jg.operators.identity([x]), mean=level, params={level: 0})
    >>> X = np.linspace(0, 3, 20)
    >>> result = jg.fit(prior, jg.Observations(X, 5 + np.sin(4 * X), noise_variance=1e-3))
    >>> bool(result.converged), round(float(result.posterior.mean([1.0])[0]), 1)
    (True, 4.2)
    """
    _check_arguments(prior, optimizer, noise)
    prior, observations = _refuse_derivatives((prior, observations))
    solver, fields = as_solver(solver), measured_fields(prior._field, observations)
    numbered = checked_sources(prior, fields, observations, solver)
    if not numbered:
        raise InputError("fit needs observations. Pass Observations(X, Y) with at least one row.")
    sources, sets = tuple(numbered.values()), [observations[position] for position in numbered]
    unknowns = _unknowns(prior, sources, sets, fixed, noise)
    unknowns = enforce(unknowns, solver._gather(_check_start(sources, unknowns, solver)))

    has_operator = tuple(given._operator is not None for given in sets)
    guard = solver._gather(as_guard(sources, unknowns, has_operator))
    needs_guard = len(sources) > 1 and (is_traced(guard) or not np.all(guard.is_data))
    climb = functools.partial(
        search,
        guard=guard if needs_guard else None,
        optimizer=optimizer,
        steps=as_count(steps, "steps", least=0),
        progress=progress,
    )
    pilot = solver._pilot_size()
    sample = sources if pilot is None else solver._gather(_thinned(sources, pilot))
    linear = linear_parameters(sources, unknowns)
    found = survey(sample, unknowns, guard.is_data, linear, _restarts(restarts, sample))
    all_linear = len(linear) == sum(role.kind == "parameter" for role in unknowns.roles)

    def objective_for(data: tuple[Source, ...], solver: Solver, vector: jax.Array) -> Objective:
        data = in_noise_units(data, found)
        prepared = prepare(data, unknowns, found, solver, vector, linear if all_linear else None)
        objective, checks = solver._gather(prepared)
        objective = dataclasses.replace(objective, count=enforce(objective.count, checks))
        return objective if all_linear else dataclasses.replace(objective, data=data)

    def resumed(vector: jax.Array) -> jax.Array:
        # A thin sample or an ill-suited basis can mislead, so one start stays independent of it.
        return jnp.concatenate([vector[None], found.starts[:-1][:1]])

    starts = found.starts
    if pilot is not None:
        starts = resumed(climb(objective_for(sample, Cholesky(), starts[0]), starts).vector)
    for _ in range(_ROUNDS):
        objective = objective_for(sources, solver, starts[0])
        optimum = solver._gather(climb(objective, starts))
        outcome, checks = solver._gather(_conclude(objective, sources, solver, optimum.vector))
        values, solution, likelihood, outgrown = outcome
        if is_traced(outgrown) or not outgrown:
            break
        starts = resumed(optimum.vector)

    prior = eqx.tree_at(lambda gp: (gp.kernel, gp.params), prior, (values.kernel, values.params))
    learned = dict(zip(numbered, values.noise, strict=True))
    filled = tuple(_with_noise(given, learned.get(i)) for i, given in enumerate(observations))
    prior, solution, likelihood = enforce((prior, solution, likelihood), checks)
    posterior = Posterior(prior, filled, fields, solver, solution)
    return FitResult(posterior, likelihood, optimum.converged, optimum.history)


def _check_arguments(prior: Any, optimizer: Any, noise: Any) -> None:
    if not isinstance(prior, GP):
        raise InputError(
            f"fit takes a GP, not {type(prior).__name__}. For a posterior, pass its .prior and "
            "all observations."
        )
    if not (optimizer is None or (hasattr(optimizer, "init") and hasattr(optimizer, "update"))):
        raise InputError(f"optimizer must be from optax, as optax.adam(0.05), not {optimizer!r}.")
    if noise not in ("shared", "per_component"):
        raise InputError(
            f"noise must be 'shared' or 'per_component', not {noise!r}. Known noise belongs in "
            "Observations(..., noise_variance=...)."
        )


@jax.custom_jvp
def _constant(arrays: Any) -> Any:
    return arrays


@_constant.defjvp
def _no_derivative(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "fit cannot be differentiated. Call it on jax.lax.stop_gradient of its inputs, then "
        "differentiate result.prior.condition(...) or log_marginal_likelihood(...)."
    )


def _refuse_derivatives(tree: Any) -> Any:
    traced, rest = eqx.partition(tree, is_traced, is_leaf=eqx.is_array)
    return eqx.combine(_constant(traced), rest) if is_traced(tree) else tree


def _restarts(restarts: Any, sources: tuple[Source, ...]) -> int:
    if restarts is not None:
        return as_count(restarts, "restarts", least=0)
    values = sum(source.table.Y.size for source in sources)
    return next(count for most, count in _RESTARTS if values <= most)


def _unknowns(
    prior: GP, sources: tuple[Source, ...], sets: list[Observations], fixed: Any, noise: str
) -> Unknowns:
    shapes = [(s.field.components,) if noise == "per_component" else () for s in sources]
    unknown = tuple(
        jnp.ones(shape) if given.noise_variance is None else None
        for given, shape in zip(sets, shapes, strict=True)
    )
    signs = {name: sign for source in sources for name, sign in source.field.signs.items()}
    given = Values(prior.kernel, prior.params, unknown)
    return Unknowns.of(given, prior._field.signs | signs, prior._field.dimension, fixed)


def _with_noise(given: Observations, noise: jax.Array | None) -> Observations:
    if noise is None:
        return given
    return eqx.tree_at(lambda o: o.noise_variance, given, noise, is_leaf=lambda leaf: leaf is None)


@eqx.filter_jit
def _check_start(sources: tuple[Source, ...], unknowns: Unknowns, solver: Solver) -> list[Check]:
    given = unknowns.given
    readings, checks = read_all(sources, given.kernel, given.params)
    # Only to refuse, before any climb, what the solver cannot represent.
    solver._settled(given.kernel, readings)
    finite = jnp.isfinite(unknowns.vector(given))
    for entry, (role, _) in enumerate(unknowns.entries):
        message = f"{role.name} must keep its sign, so fit cannot start it at zero or beyond."
        checks.append(Check(~finite[entry], literal(message)))
    return checks


@eqx.filter_jit
def _thinned(sources: tuple[Source, ...], values: int) -> tuple[Source, ...]:
    return tuple(source.thinned(values // len(sources)) for source in sources)


@eqx.filter_jit
def _conclude(
    objective: Objective, sources: tuple[Source, ...], solver: Solver, vector: jax.Array
) -> Checked:
    values = objective.values(vector)
    summary = objective.summary(values, jnp.ones(len(sources), bool))
    solution, solved = summary.solve(values.kernel)
    likelihood, _ = summary.log_likelihood(values.kernel)
    _, read = read_all(sources, values.kernel, values.params)
    outgrown = solver._is_outgrown(summary, values.kernel)
    return (values, solution, likelihood, outgrown), [*read, *solved]
