"""The solver for large data: each latent is a sum of sine functions on a box."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from jaxgp._arrays._blocks import map_blocks
from jaxgp._arrays._checks import Check
from jaxgp._arrays._conversion import as_floats, is_float64, matmul, validated
from jaxgp._arrays._derivatives import total
from jaxgp._covariance._functionals import Functionals
from jaxgp._covariance._matrices import Kernels, variances
from jaxgp._errors import InputError, as_count
from jaxgp.solvers import _linalg as linalg
from jaxgp.solvers._basis import Basis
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
from jaxgp.solvers._mesh import gather, spread, sum_over_mesh

# The numbers in one block of basis values.
_BLOCK = 2**21
_PILOT_VALUES = 900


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
    _basis: Basis | None = eqx.field(repr=False)

    def __init__(self, num: int, *, bounds: Any = None, mesh: Mesh | None = None) -> None:
        if not (mesh is None or isinstance(mesh, Mesh)):
            raise InputError(f"mesh must be a jax.sharding.Mesh, not {mesh!r}.")
        self.num = as_count(num, "num")
        self.bounds = None if bounds is None else _as_bounds(bounds)
        self.mesh = mesh
        self._basis = None

    def _relative_jitter(self) -> float:
        # The normal equations square the condition number, so they need more than `Cholesky`.
        return 1e-8 if is_float64() else 1e-4

    def _pilot_size(self) -> int:
        return _PILOT_VALUES

    def _is_outgrown(self, summary: Summary, kernels: Kernels) -> jax.Array:
        assert isinstance(summary, _Statistics)
        bases = summary.basis, self._suited(kernels, summary.span)
        now, possible = (jnp.maximum(*basis.log_errors(kernels, summary.span)) for basis in bases)
        # In a box far too wide the fitted lengthscale collapses, and then suits no basis at all.
        volume, needed = (jnp.prod(basis.upper - basis.lower) for basis in bases)
        return (now > math.log(0.01)) & ((possible < now - 1) | (needed < volume / 2))

    def _spread(self, rows: Any) -> Any:
        return rows if self.mesh is None else spread(rows, self.mesh)

    def _gather(self, tree: Any) -> Any:
        return tree if self.mesh is None else gather(tree, self.mesh)

    def _settled(self, kernels: Kernels, readings: tuple[Readings, ...]) -> "Spectral":
        if self._basis is not None:
            return self
        basis = self._suited(kernels, _span(readings))
        return eqx.tree_at(lambda s: s._basis, self, basis, is_leaf=lambda leaf: leaf is None)

    def _suited(self, kernels: Kernels, span: jax.Array) -> Basis:
        if self.bounds is not None and self.bounds.shape != span.T.shape:
            raise InputError(
                f"bounds has shape {self.bounds.shape}; expected {span.T.shape}, a pair "
                "(low, high) per coordinate."
            )
        return Basis.suited(kernels, span, None if self.bounds is None else self.bounds.T, self.num)

    def _summarise(self, kernels: Kernels, readings: tuple[Readings, ...]) -> Checked:
        basis = self._settled(kernels, readings)._basis
        assert basis is not None
        checks = [basis.check_inside(jnp.stack(r.at.points, -1)) for r in readings]
        sets = tuple(_accumulate(self, basis, kernels, r) for r in readings)
        return _Statistics(basis, _span(readings), sets), checks

    def _restore(
        self, kernels: Kernels, readings: tuple[Readings, ...], state: dict[str, jax.Array]
    ) -> Solution:
        d, size = len(readings[0].at.points), self.num * readings[0].at.latents
        basis = Basis(**shaped(state, {"lower": (d,), "upper": (d,), "modes": (self.num, d)}))
        shapes = {"deviations": (size,), "factor": (size, size), "weights": (size,)}
        return _Expansion(basis=basis, kernels=kernels, **shaped(state, shapes))


def _as_bounds(bounds: Any) -> jax.Array:
    array = as_floats(bounds, "bounds")
    if array.shape[-1:] != (2,) or array.ndim > 2:
        raise InputError(
            f"bounds has shape {array.shape}; expected (d, 2), a pair (low, high) per coordinate."
        )
    message = "bounds must give finite pairs (low, high) with low < high, not {0}."
    return validated(array.reshape(-1, 2), lambda pairs: pairs[:, :1] < pairs[:, 1:], message)


def _span(readings: tuple[Readings, ...]) -> jax.Array:
    """The corners `(2, d)` of the box that the readings fill."""
    lows, highs = [], []
    for r in readings:
        X = jnp.stack(r.at.points, axis=-1).reshape(len(r.present), -1, len(r.at.points))
        used = r.present.any(axis=1)[:, None, None]
        lows.append(jnp.where(used, X, jnp.inf).min(axis=(0, 1)))
        highs.append(jnp.where(used, X, -jnp.inf).max(axis=(0, 1)))
    span = jnp.stack([jnp.stack(lows).min(axis=0), jnp.stack(highs).max(axis=0)])
    return jnp.where(jnp.isfinite(span), span, 0)


class _Sums(eqx.Module):
    """Sums over one set of readings, per component, weighted by the noise's precision.

    `F` holds the basis values, and `Y` the residual beside the slopes of the mean.
    """

    FF: jax.Array
    FY: jax.Array
    YY: jax.Array
    log_noise: jax.Array
    count: jax.Array

    def adjusted(self, change: Adjustment) -> "_Sums":
        mixing = jnp.concatenate([jnp.ones(1), -change.shift])[:, None]
        weight = (change.included / change.noise_factor)[:, None, None]
        return _Sums(
            weight * self.FF,
            weight * matmul(self.FY, mixing[None]),
            weight * matmul(mixing.T[None], matmul(self.YY, mixing[None])),
            change.included * (self.log_noise + self.count * jnp.log(change.noise_factor)),
            change.included * self.count,
        )


def _accumulate(solver: Spectral, basis: Basis, kernels: Kernels, readings: Readings) -> _Sums:
    """One pass over the readings."""
    num = len(basis.modes)

    def of_block(block: Readings, real: jax.Array) -> _Sums:
        present = (block.present & real[:, None]).T
        # Only exact and nearly exact readings feel the floor, so it is left out of derivatives.
        floor = solver._relative_jitter() * variances(*jax.lax.stop_gradient((kernels, block.at)))
        noise = jnp.where(present, linalg.floored(block.noise.T, floor), 1)
        scale = jax.lax.rsqrt(noise)[:, None]
        columns = jnp.concatenate([block.residual[..., None], block.slopes], axis=2)
        F = jnp.where(
            present[:, None],
            scale * block.at.apply_to_basis(basis, num, range(block.at.latents)),
            0,
        )
        Y = jnp.where(present[:, None], scale * columns.transpose(1, 2, 0), 0)
        count = present.sum(axis=1, dtype=noise.dtype)
        return _Sums(
            matmul(F, F.mT), matmul(F, Y.mT), matmul(Y, Y.mT), jnp.log(noise).sum(1), count
        )

    width = num * readings.at.latents * readings.at.shape[0]
    return sum_over_mesh(of_block, readings, max(512, _BLOCK // width), solver.mesh)


class _Statistics(Summary):
    basis: Basis
    span: jax.Array
    sets: tuple[_Sums, ...]

    def adjusted(self, changes: tuple[Adjustment, ...]) -> "_Statistics":
        return dataclasses.replace(self, sets=tuple(map(_Sums.adjusted, self.sets, changes)))

    def first(self, count: int) -> "_Statistics":
        return dataclasses.replace(self, sets=self.sets[:count])

    def _system(self, kernels: Kernels) -> tuple[jax.Array, jax.Array, jax.Array, _Sums]:
        """The normal equations of weights scaled to unit prior variance."""
        sums = jax.tree.map(lambda *parts: total([p.sum(axis=0) for p in parts]), *self.sets)
        deviations = self.basis.deviations(kernels, len(sums.FF) // len(self.basis.modes))
        precision = deviations[:, None] * sums.FF * deviations[None] + jnp.eye(len(deviations))
        return precision, deviations * sums.FY[:, 0], deviations, sums

    def _checks(self, kernels: Kernels, result: jax.Array) -> list[Check]:
        return [linalg.check_factorised(result), *self.basis.check_fit(kernels, self.span)]

    def log_likelihood(self, kernels: Kernels) -> Checked:
        precision, projected, _, sums = self._system(kernels)
        explained, log_determinant = linalg.quadratic_and_log_determinant([precision], projected)
        log_determinant += sums.log_noise
        value = -(sums.YY[0, 0] - explained + log_determinant + sums.count * linalg.LOG_TWO_PI) / 2
        return value, self._checks(kernels, value)

    def solve(self, kernels: Kernels) -> Checked:
        precision, projected, deviations, _ = self._system(kernels)
        factor = linalg.cholesky([precision])
        weights = deviations * linalg.unwhiten(factor, linalg.whiten(factor, projected))
        solution = _Expansion(weights, self.basis, kernels, deviations, factor)
        return solution, self._checks(kernels, weights)


class _Expansion(Solution):
    """Weights with mean `weights`, and covariance `D (factor' factor)⁻¹ D` for `deviations` D."""

    basis: Basis
    kernels: Kernels
    deviations: jax.Array
    factor: jax.Array

    def state(self) -> dict[str, jax.Array]:
        box = {"lower": self.basis.lower, "upper": self.basis.upper, "modes": self.basis.modes}
        return box | {"deviations": self.deviations, "factor": self.factor, "weights": self.weights}

    def check_points(self, X: jax.Array) -> list[Check]:
        return [self.basis.check_inside(X), self.basis.check_clearance(self.kernels, X)]

    def values(self, at: Functionals) -> jax.Array:
        weights = self.weights.reshape(at.latents, -1)

        def of_block(at: Functionals) -> jax.Array:
            return at.apply(lambda point: dict(enumerate(matmul(weights, self.basis(point))))).T

        return map_blocks(of_block, at, max(1, _BLOCK // weights.shape[1])).T

    def _root(self, at: Functionals) -> jax.Array:
        features = at.apply_to_basis(self.basis, len(self.basis.modes), range(at.latents))
        columns = features.transpose(1, 0, 2).reshape(self.width, at.size)
        return linalg.whiten(self.factor, self.deviations[:, None] * columns)

    def variances(self, at: Functionals) -> jax.Array:
        return jnp.sum(self._root(at) ** 2, axis=0).reshape(at.shape)

    def covariance(self, left: Functionals, right: Functionals) -> jax.Array:
        return matmul(self._root(left).T, self._root(right))

    def fluctuations(self, key: jax.Array, at: Functionals, count: int) -> Checked:
        return matmul(self._root(at).T, jax.random.normal(key, (self.width, count))), []

    def draw(self, key: jax.Array, latents: int, dimension: int, num_features: int) -> Function:
        change = linalg.unwhiten(self.factor, jax.random.normal(key, (self.width,)))
        weights = self.weights + self.deviations * change
        return dataclasses.replace(self, weights=weights, factor=jnp.zeros((0, 0)))
