"""The least that the machine needs for each task, whatever the library."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import blas, lapack

from bench.measure import Program, compiled


def positive_definite(size):
    matrix = np.full((size, size), 0.5, order="F")
    matrix[np.diag_indices(size)] = 1
    return matrix


def factor_and_invert(data):
    """LAPACK's `potrf` and `potri`, on the host."""
    matrix = positive_definite(data.Y.size)

    def run():
        factor, _ = lapack.dpotrf(matrix, lower=True, clean=False)
        return lapack.dpotri(factor, lower=True, overwrite_c=True)[1]

    return Program(run)


def one_exp_per_pair(data):
    def loop(sources, points):
        def add(total, source):
            squared = sum((point - source[axis]) ** 2 for axis, point in enumerate(points))
            return total + jnp.exp(-squared), None

        return jax.lax.scan(add, jnp.zeros_like(points[0]), sources, unroll=4)[0]

    return compiled(loop, data.X, tuple(data.for_mean.T))


def triangular_solve(data):
    """BLAS's `trsm`, on the host."""
    factor, _ = lapack.dpotrf(positive_definite(data.Y.size), lower=True, overwrite_a=True)
    columns = np.ones((data.Y.size, len(data.for_variance) * data.Y.shape[1]), order="F")
    return Program(lambda: blas.dtrsm(1.0, factor, columns, lower=True)[0, 0])
