"""The exact solver."""

import numbers
from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxgp._arrays._blocks import map_blocks
from jaxgp._arrays._conversion import matmul
from jaxgp._covariance._functionals import Functionals
from jaxgp._covariance._matrices import Kernels, mode_count, mode_values, pairwise_blocks
from jaxgp._data._readings import Readings, Residuals
from jaxgp._data._values import Values
from jaxgp._errors import InputError, as_count
from jaxgp.solvers import _linalg as linalg
from jaxgp.solvers._assembly import AssembledLikelihood, System, is_small, made_safe
from jaxgp.solvers._correlation import GridNoise
from jaxgp.solvers._exact import Exact, admit_matrix, flat
from jaxgp.solvers._features import Features, expanded_kernels
from jaxgp.solvers._interface import Checked, Likelihood, RowCounts, Solution, Solver, State
from jaxgp.solvers._resolution import check_met, check_resolved
from jaxgp.solvers._sparse._likelihood import SparseLikelihood
from jaxgp.solvers._sparse._placement import admit_prior, splines_among
from jaxgp.solvers._sparse._solution import SparseSolution
from jaxgp.solvers._sums import accumulate, floored_noise
from jaxgp.solvers._weight_space import Expansion, NormalEquations

# Pairs of points in a tile of the Gram matrix. A large one gets larger tiles, not more.
_TILE, _MOST_TILES = 2**17, 64


class Cholesky(Solver):
    """The exact solver: `N` values take `N²` numbers of memory and about `N³/3` operations.

    A prior from `solutions` is a finite sum of modes. Once the values outnumber those, the cost is
    linear in the values. So it is for `Splines`, whose factor is sparse.

    Args:
        max_size: the most values (points times components) to accept, in readings or in a joint
            draw. A covariance may have `max_size²` entries, and so may a sparse factor.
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

    def _prepare(
        self, sets: Sequence[Readings], values: Values, *, pads: bool = True
    ) -> Likelihood:
        if splines_among(values.kernel):
            return SparseLikelihood.of(self, sets, values)
        # Sums over the readings need independent noise.
        is_finite = not expanded_kernels(values.kernel) and not any(r.grid for r in sets)
        modes = mode_count(values.kernel, sets[0].field.latents)
        size = sum(readings.Y.size for readings in sets)
        size = min(size, modes) if is_finite else size
        admit_matrix(
            size,
            size,
            self.max_size,
            "For large data use the kernel Splines(), or solver=Spectral(num)",
        )

        safe = made_safe([readings.padded() if pads else readings for readings in sets])
        has_fewer_modes = is_finite and modes < sum(readings.Y.size for readings in safe)
        kind = _ModeLikelihood if has_fewer_modes else _GramLikelihood
        jitter = linalg.default_jitter() if self.jitter is None else self.jitter
        return kind(self, safe, jitter, is_small(safe, values.kernel))


class _GramLikelihood(AssembledLikelihood):
    """From the covariance of all values."""

    solver: Cholesky
    is_exact: ClassVar[bool] = True

    def _system(self, kernels: Kernels, sets: tuple[Residuals, ...]) -> Checked:
        noise = [floored_noise(residuals, self.jitter) for residuals in sets]
        gram = _gram(kernels, sets, noise)
        return _GramSystem(self.solver, self.jitter, kernels, sets, gram, flat(noise)), []

    def _restored(
        self, kernels: Kernels, sources: tuple[Functionals, ...], state: State, rows: RowCounts
    ) -> Solution:
        # The file decides, since it may have been written with other padding.
        if "deviations" in state and not expanded_kernels(kernels):
            features = Features(kernels, None, sources[0].latents)
            return Expansion.restored(features, state, self.jitter)
        limits = {"max_size": self.solver.max_size, "jitter": self.jitter}
        correlated = tuple(map(GridNoise.of, self.sets))
        return Exact.restored(
            state, rows, sources, kernels=kernels, correlated=correlated, **limits
        )


class _ModeLikelihood(_GramLikelihood):
    """For finite kernels whose modes are fewer than the values: from the weights' precision."""

    def _system(self, kernels: Kernels, sets: tuple[Residuals, ...]) -> Checked:
        features = Features(kernels, None, sets[0].at.latents)
        sums = [accumulate(features, residuals, self.jitter, None) for residuals in sets]
        # A jitter that the user chose is meant to show.
        checks = [check_resolved(r, self.jitter) for r in sets if self.solver.jitter is None]
        return NormalEquations.of(features, sums, self.jitter), checks


def _gram(kernels: Kernels, sets: tuple[Residuals, ...], noise: list[jax.Array]) -> linalg.Strips:
    """The covariance of all values, with noise. An absent value has a row of the identity."""
    has_modes = mode_count(kernels, sets[0].at.latents) > 0
    modes = [
        jnp.where(residuals.present.T[:, None], mode_values(kernels, residuals.at), 0)
        for residuals in sets
        if has_modes
    ]
    by_component = [values for of_set in modes for values in of_set]
    strips = []
    for i, residuals in enumerate(sets):
        of_set = _pairwise_strips(kernels, sets[i:], noise[i])
        if (correlated := GridNoise.of(residuals)) is not None:
            between = correlated.between(residuals.at.points)
            deviations = jnp.where(residuals.present, jnp.sqrt(noise[i]), 0).T
            of_set = [
                strip.at[:, : len(between)].add(jnp.outer(deviation, deviation) * between)
                for strip, deviation in zip(of_set, deviations, strict=True)
            ]
        strips += of_set
    if not has_modes:
        return strips
    return [
        strip + matmul(by_component[i].T, jnp.concatenate(by_component[i:], axis=1))
        for i, strip in enumerate(strips)
    ]


def _pairwise_strips(
    kernels: Kernels, sets: tuple[Residuals, ...], noise: jax.Array
) -> linalg.Strips:
    """The rows of the first set, without the finite kernels."""
    kept = [column for residuals in sets for column in residuals.present.T]
    count = len(noise)

    def of_rows(rows: tuple[Functionals, jax.Array, jax.Array, jax.Array]) -> linalg.Strips:
        left, present, diagonal, index = rows
        parts = zip(
            *(pairwise_blocks(kernels, left, residuals.at) for residuals in sets), strict=True
        )
        strips = []
        for i, by_set in enumerate(parts):
            blocks = zip(kept[i:], [block for part in by_set for block in part][i:], strict=True)
            row = [jnp.where(present[:, i, None] & k[None], block, 0) for k, block in blocks]
            on_diagonal = jnp.where(
                index[:, None] == jnp.arange(count)[None], diagonal[:, i, None], 0
            )
            strips.append(jnp.concatenate([row[0] + on_diagonal, *row[1:]], axis=1))
        return strips

    # In tiles, the many intermediate arrays of a gradient stay in the cache.
    rows = sets[0].at, sets[0].present, noise, jnp.arange(count)
    pairs = sum(len(residuals.present) for residuals in sets)
    return map_blocks(of_rows, rows, max(_TILE // pairs, count // _MOST_TILES, 1))


class _GramSystem(System):
    solver: Cholesky
    jitter: float = eqx.field(static=True)
    kernels: Kernels
    sets: tuple[Residuals, ...]
    matrix: linalg.Strips
    noise: jax.Array

    def log_likelihood(self) -> Checked:
        vector = flat([residuals.values for residuals in self.sets])
        quadratic, log_determinant = linalg.quadratic_and_log_determinant(self.matrix, vector)
        count = sum(residuals.present.sum() for residuals in self.sets)
        value = -(quadratic + log_determinant + count * linalg.LOG_TWO_PI) / 2
        return value, [linalg.check_factorised(value)]

    def solve(self) -> Checked:
        factor = linalg.cholesky(self.matrix)
        vector = flat([residuals.values for residuals in self.sets])
        weights = linalg.unwhiten(factor, linalg.whiten(factor, vector))
        present = flat([residuals.present for residuals in self.sets], bool).astype(float)
        sources = tuple(residuals.at for residuals in self.sets)
        solution = Exact(
            weights,
            self.jitter,
            self.kernels,
            sources,
            present,
            self.noise,
            factor,
            self.solver.max_size,
            correlated=tuple(map(GridNoise.of, self.sets)),
        )
        checks = [linalg.check_factorised(weights)]
        misfits = solution.by_source(abs(self.noise * weights))
        for residuals, misfit in zip(self.sets, misfits, strict=True):
            if residuals.has_exact:
                checks.append(check_met(residuals, misfit.T, "shorten the lengthscale"))
            # A jitter that the user chose is meant to show.
            if self.solver.jitter is None:
                checks.append(check_resolved(residuals, self.jitter, misfit.T))
        return solution, checks


def unconditioned(kernels: Kernels, latents: int) -> Solution:
    """The prior of the latents."""
    if splines_among(kernels):
        grouping = admit_prior(kernels, latents, Cholesky().max_size)
        return SparseSolution.of_prior(kernels, latents, grouping, Cholesky().max_size)
    empty, jitter = jnp.zeros(0), linalg.default_jitter()
    return Exact(empty, jitter, kernels, (), empty, empty, jnp.zeros((0, 0)), Cholesky().max_size)
