"""Regression on finitely many functions, at a cost linear in the readings.

The functions are a sine basis for each latent that needs one, and then the finite kernels' modes.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from jaxgp._arrays._blocks import map_blocks
from jaxgp._arrays._checks import Check
from jaxgp._arrays._conversion import matmul
from jaxgp._arrays._derivatives import total
from jaxgp._covariance._functionals import Functionals
from jaxgp._covariance._matrices import (
    Kernels,
    each_kernel,
    mode_count,
    mode_values,
    pairwise_groups,
    sum_of_modes,
)
from jaxgp.solvers import _linalg as linalg
from jaxgp.solvers._basis import Basis
from jaxgp.solvers._interface import (
    Adjustment,
    Checked,
    Function,
    Influence,
    Residuals,
    RowCounts,
    Solution,
    System,
    shaped,
)
from jaxgp.solvers._mesh import sum_over_mesh

# The numbers in one block of the functions' values.
_BLOCK = 2**21


def expanded_kernels(kernels: Kernels) -> tuple[Any, ...]:
    """The kernels that are no finite sums, and so need a basis."""
    return tuple(kernel for kernel in each_kernel(kernels) if kernel._mode_count() is None)


class Functions(eqx.Module):
    """The functions that the latents are sums of."""

    kernels: Kernels
    # None if every kernel is a finite sum.
    basis: Basis | None
    latents: int = eqx.field(static=True)

    @property
    def _expanded(self) -> list[int]:
        return [c for _, columns in pairwise_groups(self.kernels, self.latents) for c in columns]

    @property
    def _sine_count(self) -> int:
        return 0 if self.basis is None else len(self.basis.modes) * len(self._expanded)

    @property
    def count(self) -> int:
        return self._sine_count + mode_count(self.kernels, self.latents)

    def values(self, at: Functionals) -> jax.Array:
        """`(l, count, n)`."""
        modes = mode_values(self.kernels, at)
        if self.basis is None:
            return modes
        columns: Any = self._expanded
        sines = at.apply_to_basis(self.basis, len(self.basis.modes), columns)
        return jnp.concatenate([sines, modes], axis=1) if modes.shape[1] else sines

    def combined(self, at: Functionals, weights: jax.Array) -> jax.Array:
        """The values `(l, n)` of their sum with these weights."""
        parts, count = [], self._sine_count
        if (basis := self.basis) is not None:
            of_sines = weights[:count].reshape(len(self._expanded), -1)

            def latents(point: Any) -> dict[int, jax.Array]:
                return dict(zip(self._expanded, matmul(of_sines, basis(point)), strict=True))

            limit = max(1, _BLOCK // len(basis.modes))
            parts.append(map_blocks(lambda block: block.apply(latents).T, at, limit).T)
        if count < self.count:
            parts.append(sum_of_modes(self.kernels, at, weights[count:]))
        return total(parts)

    def deviations(self) -> jax.Array:
        """The prior deviation of each function's weight."""
        of_modes = jnp.ones(self.count - self._sine_count)
        if self.basis is None:
            return of_modes
        groups = pairwise_groups(self.kernels, self.latents)
        of_sines = [self.basis.deviations(kernel, len(columns)) for kernel, columns in groups]
        return jnp.concatenate([*of_sines, of_modes])


class Sums(eqx.Module):
    """Sums over one set of readings, per component, weighted by the noise's precision.

    `F` holds the functions' values, and `Y` the residual beside the slopes of the mean.
    """

    FF: jax.Array
    FY: jax.Array
    YY: jax.Array
    log_noise: jax.Array
    count: jax.Array

    def adjusted(self, change: Adjustment) -> "Sums":
        mixing = jnp.concatenate([jnp.ones(1), -change.shift])[:, None]
        weight = (change.included / change.noise_factor)[:, None, None]
        return Sums(
            weight * self.FF,
            weight * matmul(self.FY, mixing[None]),
            weight * matmul(mixing.T[None], matmul(self.YY, mixing[None])),
            change.included * (self.log_noise + self.count * jnp.log(change.noise_factor)),
            change.included * self.count,
        )


def _floored_noise(residuals: Residuals, jitter: float) -> jax.Array:
    floor = jitter * residuals.prior_variance
    return jnp.where(residuals.present, linalg.floored(residuals.noise, floor), 1)


def accumulate(
    functions: Functions, residuals: Residuals, jitter: float, mesh: Mesh | None
) -> Sums:
    """One pass over the readings."""

    def of_block(block: Residuals, real: jax.Array) -> Sums:
        present = (block.present & real[:, None]).T
        noise = jnp.where(present, _floored_noise(block, jitter).T, 1)
        scale = jax.lax.rsqrt(noise)[:, None]
        columns = jnp.concatenate([block.values[..., None], block.slopes], axis=2)
        F = jnp.where(present[:, None], scale * functions.values(block.at), 0)
        Y = jnp.where(present[:, None], scale * columns.transpose(1, 2, 0), 0)
        count = present.sum(axis=1, dtype=noise.dtype)
        return Sums(matmul(F, F.mT), matmul(F, Y.mT), matmul(Y, Y.mT), jnp.log(noise).sum(1), count)

    width = functions.count * residuals.at.shape[0]
    return sum_over_mesh(of_block, residuals, max(512, _BLOCK // width), mesh)


class NormalEquations(System):
    """Of weights scaled to unit prior variance."""

    functions: Functions
    deviations: jax.Array
    precision: jax.Array
    projected: jax.Array
    # The part of -2 log likelihood that the weights do not touch.
    constant: jax.Array
    warnings: list[Check]

    @classmethod
    def of(cls, functions: Functions, sets: list[Sums], warnings: list[Check]) -> "NormalEquations":
        sums = jax.tree.map(lambda *parts: total([p.sum(axis=0) for p in parts]), *sets)
        deviations = functions.deviations()
        precision = deviations[:, None] * sums.FF * deviations[None] + jnp.eye(len(deviations))
        constant = sums.YY[0, 0] + sums.log_noise + sums.count * linalg.LOG_TWO_PI
        return cls(functions, deviations, precision, deviations * sums.FY[:, 0], constant, warnings)

    def log_likelihood(self) -> Checked:
        terms = linalg.quadratic_and_log_determinant([self.precision], self.projected)
        value = -(self.constant - terms[0] + terms[1]) / 2
        return value, [linalg.check_factorised(value), *self.warnings]

    def solve(self) -> Checked:
        factor = linalg.cholesky([self.precision])
        weights = self.deviations * linalg.unwhiten(factor, linalg.whiten(factor, self.projected))
        solution = Expansion(weights, self.functions, self.deviations, factor)
        return solution, [linalg.check_factorised(weights), *self.warnings]


class Expansion(Solution):
    """Weights with mean `weights`, and covariance `D (factor' factor)⁻¹ D` for `deviations` D."""

    functions: Functions
    deviations: jax.Array
    factor: jax.Array

    @classmethod
    def restored(cls, functions: Functions, state: dict[str, jax.Array]) -> "Expansion":
        size = functions.count
        shapes = {"deviations": (size,), "factor": (size, size), "weights": (size,)}
        return cls(functions=functions, **shaped(state, shapes))

    def state(self, rows: RowCounts) -> dict[str, Any]:
        own = {"deviations": self.deviations, "factor": self.factor, "weights": self.weights}
        if (basis := self.functions.basis) is None:
            return own
        return {"lower": basis.lower, "upper": basis.upper, "modes": basis.modes} | own

    def check_points(self, X: jax.Array) -> list[Check]:
        kernels, basis = self.functions.kernels, self.functions.basis
        checks = [check for kernel in each_kernel(kernels) for check in kernel._check_points(X)]
        if basis is None:
            return checks
        return [*checks, basis.check_inside(X), basis.check_clearance(expanded_kernels(kernels), X)]

    def values(self, at: Functionals) -> jax.Array:
        return self.functions.combined(at, self.weights)

    def _root(self, at: Functionals) -> jax.Array:
        columns = self.functions.values(at).transpose(1, 0, 2).reshape(self.width, at.size)
        return linalg.whiten(self.factor, self.deviations[:, None] * columns)

    def variances(self, at: Functionals) -> jax.Array:
        return jnp.sum(self._root(at) ** 2, axis=0).reshape(at.shape)

    def covariance(self, left: Functionals, right: Functionals) -> jax.Array:
        return matmul(self._root(left).T, self._root(right))

    def fluctuations(self, key: jax.Array, at: Functionals, count: int) -> Checked:
        return matmul(self._root(at).T, jax.random.normal(key, (self.width, count))), []

    def draw(
        self, key: jax.Array, latents: int, dimension: int, num_features: int, rows: RowCounts
    ) -> Function:
        change = linalg.unwhiten(self.factor, jax.random.normal(key, (self.width,)))
        weights = self.weights + self.deviations * change
        return dataclasses.replace(self, weights=weights, factor=jnp.zeros((0, 0)))

    def influence(self, sets: tuple[Residuals, ...], jitter: float) -> list[Influence]:
        def of_block(block: Residuals) -> Influence:
            root = self._root(block.at).reshape(self.width, *block.at.shape)
            inverse_noise = 1 / _floored_noise(block, jitter)
            kept = jnp.where(block.present, inverse_noise, 0)
            gain = linalg.row_products(root, root) * kept[:, None]
            identity = jnp.eye(gain.shape[1])[None]
            precision = identity * inverse_noise[:, None] - kept[..., None] * gain
            return Influence(kept * (block.values - self.values(block.at).T), precision, gain)

        return [
            map_blocks(of_block, own, max(256, _BLOCK // (self.width * own.at.shape[0])))
            for own in sets
        ]
