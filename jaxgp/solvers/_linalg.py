"""Dense Gaussian algebra, never differentiated through a factorisation at first order."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from jaxgp._arrays import is_float64, matmul, precision_advice
from jaxgp._checks import Check
from jaxgp._errors import NumericalError

LOG_TWO_PI = math.log(2 * math.pi)


def default_jitter() -> float:
    return 1e-10 if is_float64() else 1e-5


def floored(noise: jax.Array, floor: jax.Array) -> jax.Array:
    """`sqrt(noise² + floor²)`: smooth, never below the floor, and unchanged well above it."""
    scale = jax.lax.stop_gradient(jnp.maximum(noise, abs(floor)))
    positive = scale > 0
    scale = jnp.where(positive, scale, 1)
    squared = jnp.where(positive, (noise / scale) ** 2 + (floor / scale) ** 2, 1)
    return jnp.where(positive, scale * jnp.sqrt(squared), 0)


def check_factorised(result: jax.Array) -> Check:
    message = (
        "The Cholesky factorisation failed: the covariance is not positive definite, or not "
        "finite. Check that the kernel is positive definite and smooth enough for the operators "
        "and that its hyperparameters are sensible, or raise noise_variance or the solver's jitter."
    )
    return Check(~jnp.isfinite(result).all(), message + precision_advice(), kind=NumericalError)


def cholesky(matrix: jax.Array) -> jax.Array:
    """The lower factor of a symmetric matrix; NaN if there is none."""
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)


def whiten(factor: jax.Array, columns: jax.Array) -> jax.Array:
    """`factor⁻¹ columns`."""
    return solve_triangular(factor, columns, lower=True)


def unwhiten(factor: jax.Array, columns: jax.Array) -> jax.Array:
    """`factor⁻ᵀ columns`."""
    return solve_triangular(factor, columns, lower=True, trans="T")


def _terms(factor: jax.Array, whitened: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jnp.sum(whitened**2), 2 * jnp.sum(jnp.log(jnp.diagonal(factor)))


@jax.custom_jvp
def quadratic_and_log_determinant(
    matrix: jax.Array, vector: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """`vector' matrix⁻¹ vector` and `log det matrix`."""
    factor = cholesky(matrix)
    return _terms(factor, whiten(factor, vector))


@quadratic_and_log_determinant.defjvp
def _differential(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    factor = cholesky(primals[0])
    whitened = whiten(factor, primals[1])
    weights = unwhiten(factor, whitened)
    root = whiten(factor, jnp.eye(len(factor), dtype=factor.dtype))
    matrix, vector = tangents
    outer = weights[:, None] * weights[None, :]
    quadratic = 2 * jnp.sum(weights * vector) - jnp.sum(outer * matrix)
    return _terms(factor, whitened), (quadratic, jnp.sum(matmul(root.T, root) * matrix))
