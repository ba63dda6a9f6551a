"""The solver for large data: each latent is a sum of sine functions on a box."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from jaxgp._arrays._checks import Check
from jaxgp._arrays._conversion import as_floats, is_float64, validated
from jaxgp._covariance._matrices import Kernels, each_kernel
from jaxgp._errors import InputError, as_count
from jaxgp.solvers._basis import Basis
from jaxgp.solvers._functions import Functions, expanded_kernels
from jaxgp.solvers._interface import (
    Adjustment,
    Checked,
    Residuals,
    RowCounts,
    Solution,
    Solver,
    Summary,
    System,
    shaped,
)
from jaxgp.solvers._mesh import gather, spread
from jaxgp.solvers._resolution import check_resolved
from jaxgp.solvers._sums import Sums, accumulate
from jaxgp.solvers._truncation import Truncation
from jaxgp.solvers._weight_space import Expansion, NormalEquations


class Spectral(Solver):
    """The solver for large data, linear in their number. Equations and walls stay exact.

    Each latent is a sum of `num` sine functions on a box, weighted by its kernel's spectral
    density. The kernels must be `RBF`, `Matern` or sums of them.

    Args:
        num: the number of functions per latent.
        bounds: the box `(d, 2)`, a pair `(low, high)` per coordinate. The default pads the data's
            box to suit the lengthscale and `num`.
        mesh: devices among which to share the readings. If it spans several processes, each one
            passes only its own rows.

    >>> import numpy as np, sympy as sp, jaxgp as jg
    >>> prior = jg.GP(jg.RBF(), jg.operators.identity([sp.Symbol("x")]))
    >>> X = np.linspace(0, 5, 50_000)
    >>> readings = jg.Observations(X, np.sin(X), noise_variance=1.0)
    >>> round(float(prior.condition(readings, solver=jg.Spectral(32)).mean([1.0])[0]), 2)
    0.84
    """

    num: int = eqx.field(static=True)
    bounds: jax.Array | None
    mesh: Mesh | None = eqx.field(static=True)
    # Once it is settled: the basis, the corners `(2, d)` of the box that the readings fill, and the
    # highest order of the derivatives that they take.
    _basis: Basis | None = eqx.field(repr=False)
    _span: jax.Array | None = eqx.field(repr=False)
    _order: jax.Array | None = eqx.field(repr=False)

    def __init__(self, num: int, *, bounds: Any = None, mesh: Mesh | None = None) -> None:
        if not (mesh is None or isinstance(mesh, Mesh)):
            raise InputError(f"mesh must be a jax.sharding.Mesh, not {mesh!r}.")
        self.num = as_count(num, "num")
        self.bounds = None if bounds is None else _as_bounds(bounds)
        self.mesh = mesh
        self._basis = self._span = self._order = None

    def _relative_jitter(self) -> float:
        # The normal equations square the condition number, so they need more than `Cholesky`.
        return 1e-8 if is_float64() else 1e-4

    def _is_outgrown(self, kernels: Kernels) -> jax.Array:
        if self._basis is None or (span := self._span) is None:
            return jnp.array(False)
        kernels = expanded_kernels(kernels)
        bases = self._basis, self._suited(kernels, span, self._order)
        now, possible = (jnp.maximum(*basis.log_errors(kernels, span)) for basis in bases)
        # In a box far too wide the fitted lengthscale collapses, and then suits no basis at all.
        volume, needed = (jnp.prod(basis.upper - basis.lower) for basis in bases)
        return (now > math.log(0.01)) & ((possible < now - 1) | (needed < volume / 2))

    def _spread(self, rows: Any) -> Any:
        return rows if self.mesh is None else spread(rows, self.mesh)

    def _gather(self, tree: Any) -> Any:
        return tree if self.mesh is None else gather(tree)

    def _settled(self, kernels: Kernels, sets: tuple[Residuals, ...]) -> "Spectral":
        if self._span is not None or not expanded_kernels(kernels):
            return self
        span, columns = _span(sets), Functions(kernels, None, sets[0].at.latents).expanded
        orders = [sum(index) for own in sets for _, index in own.at.slots(columns)]
        order = jnp.asarray(max(orders, default=0), span.dtype)
        basis = self._basis or self._suited(expanded_kernels(kernels), span, order)
        return self._with(basis, span, order)

    def _resumed(self, solution: Solution) -> "Spectral":
        assert isinstance(solution, Expansion)
        return self._with(solution.functions.basis, None, None)

    def _with(self, *choices: Any) -> "Spectral":
        return eqx.tree_at(
            lambda s: (s._basis, s._span, s._order),
            self,
            choices,
            is_leaf=lambda leaf: leaf is None,
        )

    def _suited(self, kernels: Kernels, span: jax.Array, order: Any) -> Basis:
        if self.bounds is not None and self.bounds.shape != span.T.shape:
            raise InputError(
                f"bounds has shape {self.bounds.shape}; expected {span.T.shape}, a pair "
                "(low, high) per coordinate."
            )
        bounds = None if self.bounds is None else self.bounds.T
        return Basis.suited(kernels, span, order, bounds, self.num)

    def _system(self, kernels: Kernels, sets: tuple[Residuals, ...]) -> Checked:
        solver = self._settled(kernels, sets)
        system = solver._equations(kernels, sets[0].at.latents, solver._sums(kernels, sets))
        return system, solver._check_residuals(kernels, sets)

    def _summarise(self, kernels: Kernels, sets: tuple[Residuals, ...]) -> Summary | None:
        finite = [kernel for kernel in each_kernel(kernels) if kernel._mode_count() is not None]
        # Modes move with their kernel's hyperparameters.
        if jax.tree.leaves(finite):
            return None
        return _Statistics(self, self._sums(kernels, sets), sets[0].at.latents)

    def _check_residuals(self, kernels: Kernels, sets: tuple[Residuals, ...]) -> list[Check]:
        checks = [check_resolved(own, self._relative_jitter()) for own in sets]
        if self._basis is None:
            return checks
        return [*(self._basis.check_inside(jnp.stack(own.at.points, -1)) for own in sets), *checks]

    def _sums(self, kernels: Kernels, sets: tuple[Residuals, ...]) -> list[Sums]:
        functions = Functions(kernels, self._basis, sets[0].at.latents)
        return [accumulate(functions, own, self._relative_jitter(), self.mesh) for own in sets]

    def _equations(self, kernels: Kernels, latents: int, sums: list[Sums]) -> System:
        functions = Functions(kernels, self._basis, latents)
        if self._basis is None or self._span is None:
            return NormalEquations.of(functions, sums)
        count, gains = sum(own.count.sum() for own in sums), [own.gains for own in sums]
        given: Any = jax.lax.stop_gradient((functions, self._span, self._order, gains, count))
        held, span, order, gains, count = given
        truncation = Truncation.of(held, span, order, gains, count, box_is_free=self.bounds is None)
        return NormalEquations.of(functions, sums, truncation)

    def _restore(
        self,
        kernels: Kernels,
        sets: tuple[Residuals, ...],
        state: dict[str, jax.Array],
        rows: RowCounts,
    ) -> Solution:
        d, basis = len(sets[0].at.points), None
        if expanded_kernels(kernels):
            basis = Basis(**shaped(state, {"lower": (d,), "upper": (d,), "modes": (self.num, d)}))
        return Expansion.restored(Functions(kernels, basis, sets[0].at.latents), state)


class _Statistics(Summary):
    solver: Spectral
    sums: list[Sums]
    latents: int = eqx.field(static=True)

    def system(self, kernels: Kernels, changes: tuple[Adjustment, ...]) -> System:
        adjusted = [*map(Sums.adjusted, self.sums, changes)]
        return self.solver._equations(kernels, self.latents, adjusted)


def _as_bounds(bounds: Any) -> jax.Array:
    array = as_floats(bounds, "bounds")
    if array.shape[-1:] != (2,) or array.ndim > 2:
        raise InputError(
            f"bounds has shape {array.shape}; expected (d, 2), a pair (low, high) per coordinate."
        )
    message = "bounds must give finite pairs (low, high) with low < high, not {0}."
    return validated(array.reshape(-1, 2), lambda pairs: pairs[:, :1] < pairs[:, 1:], message)


def _span(sets: tuple[Residuals, ...]) -> jax.Array:
    """The corners `(2, d)` of the box that the readings fill."""
    lows, highs = [], []
    for r in sets:
        X = jnp.stack(r.at.points, axis=-1).reshape(len(r.present), -1, len(r.at.points))
        used = r.present.any(axis=1)[:, None, None]
        lows.append(jnp.where(used, X, jnp.inf).min(axis=(0, 1)))
        highs.append(jnp.where(used, X, -jnp.inf).max(axis=(0, 1)))
    span = jnp.stack([jnp.stack(lows).min(axis=0), jnp.stack(highs).max(axis=0)])
    return jnp.where(jnp.isfinite(span), span, 0)
