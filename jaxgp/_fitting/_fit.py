"""`fit`, step by step."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxgp._arrays._checks import Check, enforce, is_traced
from jaxgp._arrays._host import is_staging, to_device
from jaxgp._data._observations import Observations
from jaxgp._data._readings import measured_fields
from jaxgp._errors import InputError, as_count
from jaxgp._fitting._by_gradient import fit_by_gradient
from jaxgp._fitting._copies import find_copies
from jaxgp._fitting._dense._fit import fit_in_rounds
from jaxgp._fitting._optimiser import Settings, progress_bar
from jaxgp._fitting._problem import Problem, without_rows
from jaxgp._fitting._result import FitResult, no_outliers
from jaxgp._fitting._unknowns import as_names
from jaxgp._models._gp import GP, as_solver
from jaxgp.solvers._interface import Solver
from jaxgp.solvers._sparse._placement import splines_among

_NOT_CONVERGED = (
    "fit has not converged: the likelihood still has a gradient where the search ended. Raise "
    "steps, or hold what the data cannot determine with fixed=."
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
    outliers: bool = False,
    local: bool = False,
) -> FitResult:
    """Learn hyperparameters, parameters and unknown noise by maximum marginal likelihood.

    Beside readings, observations that state an equation are not treated as data, which would let
    the prior collapse. `fit` works under `jit` and `vmap`, but cannot be differentiated.
    With `Splines` or `local` it works only outside them.

    Args:
        prior: the model. Its values are one of the starts.
        observations: one or more sets.
        optimizer: an optax optimizer, which sees one scaled vector. The default is L-BFGS.
        steps: the most steps from each start.
        restarts: how many starts scaled to the data to add. The default is 10 for up to 320
            values, 5 for up to 1,000 and 3 beyond. `Splines` have one start.
        fixed: what to hold: a field such as `"lengthscale"`, a path such as
            `"kernel[1].lengthscale"` or `"kernel[1]"`, or a parameter.
        noise: `"shared"` learns one variance for each set whose noise is unknown, and
            `"per_component"` one for each of its components.
        solver: `Cholesky()`, the default, or `Spectral(num)`.
        progress: whether to show a bar. By default only a long run in a terminal or notebook does.
        outliers: whether to leave out the rows that the others contradict. `result.outliers` marks
            them. Constraints always stay.
        local: whether the roughness of `Splines` and every unknown noise vary over space. The
            result's `noise_variance` is then `(n, l)`.

    >>> import numpy as np, sympy as sp, jaxgp as jg
    >>> x, level = sp.symbols("x level")
    >>> prior = jg.GP(jg.RBF(), jg.operators.identity([x]), mean=level, params={level: 0})
    >>> X = np.linspace(0, 3, 20)
    >>> result = jg.fit(prior, jg.Observations(X, 5 + np.sin(4 * X), noise_variance=1e-3))
    >>> bool(result.converged), round(float(result.posterior.mean([1.0])[0]), 1)
    (True, 4.2)
    """
    _check_arguments(prior, optimizer, noise, outliers=outliers, local=local)
    steps, fixed = as_count(steps, "steps", least=0), as_names(fixed)
    restarts = None if restarts is None else as_count(restarts, "restarts", least=0)
    prior, observations = _refuse_derivatives((prior, observations))
    is_eager = not (is_staging() or is_traced((prior, observations)))
    if not is_eager and (local or splines_among(prior.kernel)):
        raise InputError(
            "With Splines or local=True, fit cannot run under jit or vmap. Loop over the data: "
            "those on one grid share their compiled programs. condition and "
            "log_marginal_likelihood do work there."
        )

    # 1. Count copies once, check the input, and let the solver prepare it.
    copies = find_copies(measured_fields(prior._field, observations), observations, outliers)
    for group in copies:
        observations = without_rows(observations, group.marks)
    problem = Problem.of(
        prior, observations, as_solver(solver), fixed, per_component=noise == "per_component"
    )
    checks = [*problem.checks, *(group.check for group in copies)]
    left_out = dict(enumerate(no_outliers(problem.fields, observations)))

    # 2. Maximise the likelihood, leave out the outliers, and solve.
    has_splines = bool(splines_among(prior.kernel))
    with progress_bar(progress if is_eager else False, "rounds" if has_splines else "runs") as bar:
        settings = Settings(steps, optimizer, bar)
        if has_splines:
            found = fit_in_rounds(problem, settings, outliers=outliers, local=local)
        else:
            found = fit_by_gradient(problem, restarts, settings, outliers=outliers, local=local)

    # 3. Report what the checks found.
    left_out |= zip(problem.sets, found.outliers, strict=True)
    for group in copies if outliers else ():
        left_out |= group.like_their_originals(left_out)
    if is_eager:
        checks.append(Check(~found.converged, _NOT_CONVERGED, kind=UserWarning))
    values, solution, value = enforce(found[:3], [*checks, *found.checks])
    posterior = problem.posterior(values, solution, found.outliers)
    rest = to_device((found.converged, found.history, tuple(left_out.values()), found.learned))
    return FitResult(posterior, value, *rest)


def _check_arguments(prior: Any, optimizer: Any, noise: Any, **switches: Any) -> None:
    if not isinstance(prior, GP):
        raise InputError(
            f"fit takes a GP, not {type(prior).__name__}. For a posterior, pass its .prior and "
            "all observations."
        )
    if not (optimizer is None or (hasattr(optimizer, "init") and hasattr(optimizer, "update"))):
        raise InputError(f"optimizer must be from optax, as optax.adam(0.05), not {optimizer!r}.")
    for name, switch in switches.items():
        if not isinstance(switch, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {switch!r}.")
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
