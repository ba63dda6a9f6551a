"""What a sparse posterior says of its own variances: the sums of MacKay's fixed point.

A variance is at the likelihood's maximum when the squares that it scales add up to the degrees of
freedom that they have used.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxgp._arrays._band import Band
from jaxgp.solvers._sparse._solution import SparseSolution
from jaxgp.solvers._sparse._system import BandedSystem, Rows, WhiteRows, prior_precisions
from jaxgp.solvers._sparse._whitening import Whitening


class OfLatent(NamedTuple):
    """Per knot."""

    # The squared differences of the mean, over their prior variance.
    squares: jax.Array
    # The share of the coefficient that the readings determine.
    freedom: jax.Array


class OfSet(NamedTuple):
    """Per value `(n, l)`. The first two hold for absent values too."""

    # The posterior of the field, less the prior's mean.
    mean: jax.Array
    variance: jax.Array
    # With its floor.
    noise: jax.Array
    # The squared whitened misfit, and its expectation: one less the leverage.
    squares: jax.Array
    freedom: jax.Array
    # The derivatives of those two in the noise's correlation, and of its log determinant.
    rates: tuple[jax.Array, jax.Array, jax.Array] | None


class Evidence(NamedTuple):
    # By the column of the operator.
    latents: dict[int, OfLatent]
    sets: list[OfSet]


def evidence_of(system: BandedSystem, solution: SparseSolution, sets: list[Rows]) -> Evidence:
    of_sets = [_of_set(solution, *pair) for pair in zip(sets, system.sets, strict=True)]
    return Evidence(_of_latents(solution), of_sets)


def _of_latents(solution: SparseSolution) -> dict[int, OfLatent]:
    grouping, found = solution.grouping, {}
    vectors = grouping.split(jnp.concatenate([solution.weights[:, None], solution.coupling], 1))
    priors = prior_precisions(grouping, solution.kernels)
    for group, columns in enumerate(grouping.groups):
        product = Band(
            priors[group].diagonals * solution.inverses[group].diagonals, priors[group].offsets
        )
        undetermined = (product @ jnp.ones((len(vectors[group]), 1))).reshape(-1, len(columns))
        by_latent = vectors[group].reshape(len(undetermined), len(columns), -1)
        for i, column in enumerate(columns):
            squares = (solution.kernels[column]._whitened(by_latent[:, i]) ** 2).sum(axis=1)  # type: ignore[attr-defined]
            freedom = 1 - undetermined[:, i] - squares[:, 1:].sum(axis=1)
            found[column] = OfLatent(squares[:, 0], freedom)
    return found


def _of_set(solution: SparseSolution, rows: Rows, white: WhiteRows) -> OfSet:
    residuals, whitening = rows.residuals, white.whitening
    mean = rows.design.times(solution.weights[:, None])[..., 0]
    misfit = jnp.where(residuals.present, residuals.values - mean, 0)
    whitened = whitening.of_values(misfit)

    def diagonal(blocks: jax.Array, row: int, column: int) -> jax.Array:
        size = mean.shape[1]
        return jnp.diagonal(blocks[:, row * size :, column * size :], axis1=1, axis2=2)[:, :size]

    if residuals.grid is None:
        variance = diagonal(rows.design.covariances(solution.inverses, solution.coupling), 0, 0)
        freedom = residuals.present - variance * whitening.weights[..., 0] ** 2
        return OfSet(mean, variance, white.noise, whitened**2, freedom, None)

    def weights_for(correlation: jax.Array) -> jax.Array:
        return Whitening.of(
            dataclasses.replace(residuals, correlation=correlation), white.noise
        ).weights

    correlation = jnp.asarray(residuals.correlation)
    rate = whitening.with_weights(jax.jvp(weights_for, [correlation], [1 + 0 * correlation])[1])
    designs = white.design, rate.of_design(rows.design), whitening.around(rows.design)[0]
    stacked = designs[0].mapped(lambda *parts: jnp.concatenate(parts, axis=1), *designs[1:])
    blocks = stacked.covariances(solution.inverses, solution.coupling)
    of_diagonal = rate.weights[..., 0] / jnp.where(residuals.present, whitening.weights[..., 0], 1)
    rates = 2 * whitened * rate.of_values(misfit), -2 * diagonal(blocks, 0, 1), -2 * of_diagonal
    freedom = residuals.present - diagonal(blocks, 0, 0)
    return OfSet(mean, diagonal(blocks, 2, 2), white.noise, whitened**2, freedom, rates)
