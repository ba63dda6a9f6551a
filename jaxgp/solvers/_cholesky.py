"""The exact solver."""

import dataclasses
import numbers

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxgp._arrays._blocks import map_blocks
from jaxgp._arrays._checks import Check
from jaxgp._arrays._conversion import float_type, matmul, precision_advice
from jaxgp._arrays._derivatives import total
from jaxgp._covariance._functionals import Functionals
from jaxgp._covariance._matrices import (
    Blocks,
    Kernels,
    covariance_blocks,
    covariance_product,
    variances,
)
from jaxgp._covariance._random_features import RandomFeatures
from jaxgp._errors import InputError, NumericalError, as_count
from jaxgp.solvers import _linalg as linalg
from jaxgp.solvers._interface import (
    Adjustment,
    Checked,
    Function,
    Readings,
    Solution,
    Solver,
    Summary,
    shaped,
)

# The share of the data's size by which the mean may miss an exact reading.
_MISFIT = 0.05
# Pairs of points in a tile of the Gram matrix. A large one gets larger tiles, not more.
_TILE, _MOST_TILES = 2**17, 64


class Cholesky(Solver):
    """The exact solver: `N` values take `N²` numbers of memory and about `N³/3` operations.

    Args:
        max_size: the most values (points times components) to accept, in readings or in a joint
            draw. A covariance may have `max_size²` entries.
        jitter: the least noise variance of a value, relative to its prior variance. The default is
            1e-10 in float64 and 1e-5 in float32.

    >>> import sympy as sp, jaxgp as jg
    >>> prior = jg.GP(jg.RBF(), jg.operators.identity([sp.Symbol("x")]))
    >>> readings = jg.Observations([0.0], [2.0], noise_variance=1.0)
    >>> posterior = prior.condition(readings, solver=jg.Cholesky(max_size=100))
    >>> round(float(posterior.mean([0.0])[0]), 6)
    1.0
    """

    max_size: int = eqx.field(static=True)
    jitter: float | None = eqx.field(static=True)

    def __init__(self, *, max_size: int = 20_000, jitter: float | None = None) -> None:
        if not (jitter is None or (isinstance(jitter, numbers.Real) and 0 <= float(jitter) < 1)):
            raise InputError(f"jitter is relative, so it must lie in [0, 1), not {jitter!r}.")
        self.max_size = as_count(max_size, "max_size")
        self.jitter = None if jitter is None else float(jitter)

    def _relative_jitter(self) -> float:
        return linalg.default_jitter() if self.jitter is None else self.jitter

    def _admit(self, values: int) -> None:
        self._admit_matrix(values, values, "Use solver=Spectral(num) for large data")

    def _admit_matrix(self, rows: int, columns: int, remedy: str) -> None:
        if rows * columns > self.max_size**2:
            gigabytes = rows * columns * float_type().itemsize / 1e9
            raise InputError(
                f"A covariance of {rows:,} by {columns:,} values needs {gigabytes:.3g} GB of "
                f"memory, and several times that to work with; the exact solver's limit is "
                f"{self.max_size:,} values. {remedy}, or raise Cholesky(max_size=...)."
            )

    def _summarise(self, kernels: Kernels, readings: tuple[Readings, ...]) -> Checked:
        return _Dense(self, readings), []

    def _restore(
        self, kernels: Kernels, readings: tuple[Readings, ...], state: dict[str, jax.Array]
    ) -> Solution:
        sources = tuple(r.at for r in readings)
        size = sum(at.size for at in sources)
        shapes = {"present": (size,), "noise": (size,), "factor": (size, size), "weights": (size,)}
        return _Exact(solver=self, kernels=kernels, sources=sources, **shaped(state, shapes))


def _flat(arrays: list[jax.Array], dtype: type = float) -> jax.Array:
    """Arrays `(n, l)` of all sets as one vector, ordered by set, component and point."""
    return jnp.concatenate([jnp.zeros(0, dtype), *(array.T.ravel() for array in arrays)])


def _block_rows(kernels: Kernels, left: Functionals, columns: list[Functionals]) -> Blocks:
    """One row of blocks per component of `left`."""
    parts = zip(*(covariance_blocks(kernels, left, right) for right in columns), strict=True)
    return [[block for part in row for block in part] for row in parts]


def _joint(kernels: Kernels, left: Functionals, columns: list[Functionals]) -> jax.Array:
    return jnp.block(_block_rows(kernels, left, columns)) if columns else jnp.zeros((left.size, 0))


def _gram(kernels: Kernels, readings: tuple[Readings, ...], noise: jax.Array) -> linalg.Strips:
    """The rows of the first set. An absent value has a row of the identity."""
    sources = [r.at for r in readings]
    kept = [column for r in readings for column in r.present.T]
    count = len(noise)

    def of_rows(rows: tuple[Functionals, jax.Array, jax.Array, jax.Array]) -> linalg.Strips:
        left, present, diagonal, index = rows
        strips = []
        for i, row in enumerate(_block_rows(kernels, left, sources)):
            row = [
                jnp.where(present[:, i, None] & k[None], b, 0)
                for k, b in zip(kept, row, strict=True)
            ]
            own = jnp.where(index[:, None] == jnp.arange(count)[None], diagonal[:, i, None], 0)
            strips.append(jnp.concatenate([row[i] + own, *row[i + 1 :]], axis=1))
        return strips

    # In tiles, the many intermediate arrays of a gradient stay in the cache.
    present = readings[0].present
    rows = sources[0], present, jnp.where(present, noise, 1), jnp.arange(count)
    pairs = sum(len(r.present) for r in readings)
    return map_blocks(of_rows, rows, max(_TILE // pairs, count // _MOST_TILES, 1))


class _Dense(Summary):
    solver: Cholesky
    readings: tuple[Readings, ...]

    def adjusted(self, changes: tuple[Adjustment, ...]) -> "_Dense":
        return _Dense(self.solver, tuple(map(Readings.adjusted, self.readings, changes)))

    def first(self, count: int) -> "_Dense":
        return _Dense(self.solver, self.readings[:count])

    def _system(self, kernels: Kernels) -> tuple[linalg.Strips, jax.Array, jax.Array, jax.Array]:
        """Matrix, residual, noise and presence."""
        jitter = self.solver._relative_jitter()
        noise = [
            linalg.floored(r.noise, jitter * variances(kernels, r.at).T) for r in self.readings
        ]
        strips = [s for i, own in enumerate(noise) for s in _gram(kernels, self.readings[i:], own)]
        present = [r.present for r in self.readings]
        return (
            strips,
            _flat([r.residual for r in self.readings]),
            _flat(noise),
            _flat(present, bool),
        )

    def log_likelihood(self, kernels: Kernels) -> Checked:
        matrix, residual, _, present = self._system(kernels)
        quadratic, log_determinant = linalg.quadratic_and_log_determinant(matrix, residual)
        value = -(quadratic + log_determinant + present.sum() * linalg.LOG_TWO_PI) / 2
        return value, [linalg.check_factorised(value)]

    def solve(self, kernels: Kernels) -> Checked:
        matrix, residual, noise, present = self._system(kernels)
        factor = linalg.cholesky(matrix)
        weights = linalg.unwhiten(factor, linalg.whiten(factor, residual))
        sources = tuple(r.at for r in self.readings)
        solution = _Exact(
            weights, self.solver, kernels, sources, present.astype(float), noise, factor
        )
        return solution, [linalg.check_factorised(weights), *self._check_met(solution)]

    def _check_met(self, solution: "_Exact") -> list[Check]:
        """The jitter would quietly absorb exact readings that contradict each other."""
        checks = []
        misfits = solution.by_source(abs(solution.noise * solution.weights))
        for readings, misfit in zip(self.readings, misfits, strict=True):
            deviation = jnp.sqrt(variances(solution.kernels, readings.at)) * readings.present.T
            size = jnp.maximum(abs(readings.residual).max(initial=0), deviation)
            excess = jnp.where(readings.noise.T == 0, misfit - _MISFIT * size, 0).max(axis=0)
            message = (
                "The prior rules out the noise-free observations near row {0}: they contradict "
                "each other, a wall or the smoothness of the kernel. Give them a noise_variance, "
                "correct them, or shorten the lengthscale." + precision_advice()
            )
            checks.append(Check(excess.max() > 0, message, (excess.argmax(),), NumericalError))
        return checks


class _Exact(Solution):
    """With no sources, this is the prior."""

    solver: Cholesky
    kernels: Kernels
    sources: tuple[Functionals, ...]
    # 1 or 0, as floats: `jax.grad` then takes a whole posterior.
    present: jax.Array
    noise: jax.Array
    factor: jax.Array

    def state(self) -> dict[str, jax.Array]:
        return {name: getattr(self, name) for name in ("present", "noise", "factor", "weights")}

    def by_source(self, vector: jax.Array) -> list[jax.Array]:
        parts = jax.lax.split(vector, [at.size for at in self.sources]) if self.sources else []
        return [part.reshape(at.shape) for part, at in zip(parts, self.sources, strict=True)]

    def values(self, at: Functionals) -> jax.Array:
        pairs = zip(self.sources, self.by_source(self.weights), strict=True)
        parts = [covariance_product(self.kernels, at, *pair) for pair in pairs]
        return total(parts) if parts else jnp.zeros(at.shape)

    def _explained(self, at: Functionals) -> jax.Array:
        cross = _joint(self.kernels, at, list(self.sources))
        return linalg.whiten(self.factor, jnp.where(self.present[None], cross, 0).T)

    def variances(self, at: Functionals) -> jax.Array:
        prior = variances(self.kernels, at)
        result = prior - jnp.sum(self._explained(at) ** 2, axis=0).reshape(at.shape)
        # Rounding may go just below zero. Anything further below is left for the caller to report.
        rounding = jnp.finfo(prior.dtype).eps ** 0.25 * prior
        return jnp.where(result < -rounding, result, jnp.maximum(result, 0))

    def covariance(self, left: Functionals, right: Functionals) -> jax.Array:
        remedy = "Use variance, sample_function or Spectral for many points"
        self.solver._admit_matrix(left.size, right.size, remedy)
        explained = matmul(self._explained(left).T, self._explained(right))
        return _joint(self.kernels, left, [right]) - explained

    def fluctuations(self, key: jax.Array, at: Functionals, count: int) -> Checked:
        covariance = self.covariance(at, at)
        prior = variances(self.kernels, at).ravel()
        # Rounding grows with the size of the matrix.
        jitter = max(self.solver._relative_jitter(), 10 * at.size * jnp.finfo(prior.dtype).eps)
        factor = linalg.cholesky([covariance + jnp.diag(jnp.where(prior == 0, 1, jitter * prior))])
        # C L⁻ᵀ z has the covariance of L z, to the jitter, but lies in the range of C. So it meets
        # every constraint that C does.
        white = jax.random.normal(key, (at.size, count))
        draws = matmul(covariance, linalg.unwhiten(factor, white))
        return draws, [linalg.check_factorised(factor)]

    def draw(self, key: jax.Array, latents: int, dimension: int, num_features: int) -> Function:
        feature_key, noise_key = jax.random.split(key)
        prior = RandomFeatures(feature_key, self.kernels, latents, dimension, num_features)
        # Matheron's rule: correct a prior draw by its own misfit at the readings.
        drawn = _flat([prior.values(at).T for at in self.sources])
        deviation = jnp.sqrt(jnp.where(self.present, self.noise, 1))
        drawn += deviation * jax.random.normal(noise_key, drawn.shape)
        whitened = linalg.whiten(self.factor, jnp.where(self.present, drawn, 0))
        weights = self.weights - linalg.unwhiten(self.factor, whitened)
        update = dataclasses.replace(self, weights=weights, factor=jnp.zeros((0, 0)))
        return _Path(prior, update)


class _Path(eqx.Module):
    prior: RandomFeatures
    update: _Exact

    def values(self, at: Functionals) -> jax.Array:
        return self.prior.values(at) + self.update.values(at)

    def check_points(self, X: jax.Array) -> list[Check]:
        return []


def unconditioned(kernels: Kernels) -> Solution:
    """The prior of the latents."""
    empty = jnp.zeros(0)
    return _Exact(empty, Cholesky(), kernels, (), empty, empty, jnp.zeros((0, 0)))
