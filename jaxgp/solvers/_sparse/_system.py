"""The normal equations of splines: a band for each group of latents, bordered by the modes."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._band import Band, solve_and_log_determinant
from jaxgp._arrays._conversion import matmul
from jaxgp._arrays._derivatives import Point, total
from jaxgp._arrays._programs import LongProgram
from jaxgp._covariance._functionals import Functionals
from jaxgp._covariance._matrices import Kernels, mode_values, per_latent
from jaxgp._data._readings import Residuals
from jaxgp.kernels import Constant, Kernel, Splines
from jaxgp.kernels._base import Unit
from jaxgp.kernels._knots import Stencil
from jaxgp.solvers import _linalg as linalg
from jaxgp.solvers._sparse._design import Design, Grouping
from jaxgp.solvers._sparse._whitening import Whitening

# The modes may be nearly dependent, and so need this many times the splines' jitter.
_MODE_JITTER = 1e4


class _Level(Unit):
    """A `Constant` as one mode."""

    variance: jax.Array

    def _modes(self, point: Point) -> jax.Array:
        return jnp.sqrt(self.variance) * super()._modes(point)


def splines_or_modes(kernels: Kernels, latents: int) -> tuple[Kernel, ...]:
    """For each latent, its `Splines` or a finite sum of modes."""
    listed = per_latent(kernels, latents)
    return tuple(_Level(k.variance) if type(k) is Constant else k for k in listed)


def variance_ceiling(kernels: tuple[Kernel, ...], at: Functionals) -> jax.Array:
    """`(n, l)`: about the most that the prior's variance can be. The true one needs a factor."""

    def at_node(at: Functionals) -> jax.Array:
        rows: list[list[jax.Array]] = [[] for _ in range(at.shape[0])]
        for term, coefficient in at.terms():
            if isinstance(kernel := kernels[term.column], Splines):
                knots = kernel._knots
                middle = knots.cell(jax.lax.stop_gradient(at.points)) + knots.degree // 2
                ceiling = kernel._ceilings()[(middle * knots.strides[None]).sum(axis=1)]
                rate = float(np.prod(knots.spacing ** -np.array(term.derivative)))
                rows[term.row].append((rate * coefficient) ** 2 * ceiling)
        return at.stack([total(row) for row in rows])

    return (at.over_nodes(at_node) + _MODE_JITTER * (mode_values(kernels, at) ** 2).sum(axis=1)).T


def prior_precisions(grouping: Grouping, kernels: tuple[Kernel, ...]) -> list[Band]:
    return [
        total(
            [_splines(kernels, column)._precision(stencil, i) for i, column in enumerate(columns)]
        )
        for columns, stencil in zip(grouping.groups, grouping.stencils, strict=True)
    ]


def prior_log_determinant(grouping: Grouping, kernels: tuple[Kernel, ...]) -> jax.Array:
    """Of the precision of all coefficients."""
    stencil = Stencil(grouping.knots, 1, (0,) * len(grouping.reach))
    terms = []
    for column in sum(grouping.groups, ()):
        kernel = _splines(kernels, column)
        # With the variance taken out, its derivative needs no inverse.
        of_pattern = _log_determinant(
            kernel._with(variance=np.ones((), kernel.variance.dtype)), stencil
        )
        terms.append(of_pattern - stencil.size * jnp.log(kernel.variance))
    return total(terms)


@LongProgram
def _log_determinant(kernel: Splines, stencil: Stencil) -> jax.Array:
    nothing = jnp.zeros((stencil.size, 1), kernel.variance.dtype)
    return solve_and_log_determinant(kernel._precision(stencil, 0), nothing)[1]


def _splines(kernels: tuple[Kernel, ...], column: int) -> Splines:
    kernel = kernels[column]
    assert isinstance(kernel, Splines)
    return kernel


class Rows(NamedTuple):
    """One set of readings, as all kernels with these knots and all noises see it."""

    residuals: Residuals
    design: Design


class WhiteRows(NamedTuple):
    noise: jax.Array
    whitening: Whitening
    design: Design
    values: jax.Array

    @classmethod
    def of(cls, rows: Rows, kernels: tuple[Kernel, ...], jitter: float) -> "WhiteRows":
        floor = jitter * variance_ceiling(kernels, rows.residuals.at)
        noise = jnp.where(rows.residuals.present, linalg.floored(rows.residuals.noise, floor), 1)
        whitening = Whitening.of(rows.residuals, noise)
        values = whitening.of_values(rows.residuals.values)
        return cls(noise, whitening, whitening.of_design(rows.design), values)

    def targets(self) -> jax.Array:
        """`(n, l, 1 + m)`: the values, and each mode."""
        return jnp.concatenate([self.values[..., None], self.design.modes], axis=2)


class Estimate(NamedTuple):
    """Of the unknowns. Their covariance is the inverse of each band, plus `coupling coupling'`."""

    mean: jax.Array
    coupling: jax.Array
    # -2 log likelihood, less the log determinant of the prior's precision.
    deviance: jax.Array


class BandedSystem(eqx.Module):
    """The splines are solved for the values and for each mode. What is left is small and dense."""

    kernels: tuple[Kernel, ...]
    sets: list[WhiteRows]
    precisions: list[Band]
    # Per group, (size, 1 + m).
    projections: list[jax.Array]

    @classmethod
    def of(cls, kernels: tuple[Kernel, ...], sets: Sequence[Rows], jitter: float) -> "BandedSystem":
        grouping = sets[0].design.grouping
        white = [WhiteRows.of(rows, kernels, jitter) for rows in sets]
        precisions = prior_precisions(grouping, kernels)
        for rows in white:
            precisions = rows.design.added_to(precisions)
        projected = total([rows.design.transposed_times(rows.targets()) for rows in white])
        return cls(kernels, white, precisions, grouping.split(projected)[:-1])

    def estimate(self, solved: Sequence[jax.Array], log_determinant: jax.Array) -> Estimate:
        """From each band's solution for its projections, and their log determinants' sum."""
        grouping, modes = self.sets[0].design.grouping, solved[0].shape[1] - 1
        splines = jnp.concatenate([*solved, jnp.zeros((modes, modes + 1), solved[0].dtype)])

        # Schur's complement as a sum of squares, in which nothing cancels.
        misfits = [rows.targets() - rows.design.times(splines) for rows in self.sets]
        for columns, coefficients in zip(grouping.groups, solved, strict=True):
            by_latent = coefficients.reshape(-1, len(columns), modes + 1)
            for i, column in enumerate(columns):
                misfits.append(_splines(self.kernels, column)._whitened(by_latent[:, i]))
        flat = [misfit.reshape(-1, modes + 1) for misfit in misfits]
        squares = total([matmul(part.T, part) for part in flat])

        identity = jnp.eye(modes, dtype=squares.dtype)
        factor = linalg.cholesky([squares[1:, 1:] + identity])
        whitened = linalg.whiten(factor, squares[1:, 0])
        of_modes = (-splines[:, 1:]).at[len(splines) - modes :].set(identity)
        coupling = matmul(of_modes, linalg.unwhiten(factor, identity))

        count = total([(rows.whitening.weights[..., 0] != 0).sum() for rows in self.sets])
        of_noise = total([rows.whitening.log_determinant() for rows in self.sets])
        deviance = squares[0, 0] - jnp.sum(whitened**2) + count * linalg.LOG_TWO_PI
        deviance += log_determinant + 2 * jnp.log(jnp.diagonal(factor)).sum() + of_noise
        return Estimate(splines[:, 0] + matmul(coupling, whitened), coupling, deviance)

    def deviance(self) -> jax.Array:
        """That of the `estimate`, in a form that is quick to differentiate."""
        pairs = [*map(solve_and_log_determinant, self.precisions, self.projections)]
        return self.estimate([solved for solved, _ in pairs], total([d for _, d in pairs])).deviance
