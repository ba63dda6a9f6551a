"""tinygp and GPJax in their fastest form with autodiff.

Each value is a row: its point, and the direction of each derivative. The kernel takes one entry by
one `jax.jvp` per direction, on separate scalars. Both libraries are jitted, and predict in blocks
from a cached factor and cached weights. Their tutorials build a whole block for each entry, which
is several times slower.
"""

import equinox as eqx
import gpjax
import jax
import jax.numpy as jnp
import tinygp

from bench.jobs import Job

# Points per block of a prediction.
BLOCKS = {"mean": 100, "variance": 500}


def along(function, point, *directions):
    if not directions:
        return function(point)
    return jax.jvp(lambda p: along(function, p, *directions[1:]), (point,), (directions[0],))[1]


def entry(job, theta, dimension, first, second):
    def scalar(a, b):
        squared = sum((p - q) ** 2 for p, q in zip(a[:dimension], b[:dimension], strict=True))
        value = theta["variance"] * job.profile(squared * theta["lengthscale"] ** -2)
        return value if len(a) == dimension else a[-1] * b[-1] * value

    return along(lambda a: along(lambda b: scalar(a, b), *second), *first)


class TinyKernel(tinygp.kernels.Kernel):
    job: Job = eqx.field(static=True)
    dimension: int = eqx.field(static=True)
    theta: dict

    def evaluate(self, X1, X2):
        return entry(self.job, self.theta, self.dimension, X1, X2)


class GpjaxKernel(gpjax.kernels.AbstractKernel):
    job: Job = eqx.field(static=True, default=None)
    dimension: int = eqx.field(static=True, default=None)
    theta: dict = None

    def __init__(self, job, dimension, theta):
        super().__init__()
        self.job, self.dimension, self.theta = job, dimension, theta

    def __call__(self, x, y):
        width = jax.eval_shape(self.job.directions, x[: self.dimension]).shape[-1]
        rows = (
            [[row[i + j] for j in range(width)] for i in range(0, len(row), width)]
            for row in (x, y)
        )
        return entry(self.job, self.theta, self.dimension, *rows)


class Peer:
    def __init__(self, job):
        self.job = job

    def _table(self, X):
        """`(values, 1 + order, coordinates)`."""
        table = jax.vmap(self.job.directions)(X)
        return table.reshape(-1, *table.shape[2:])

    def _in_blocks(self, function, X, task):
        # All points at once would not fit in memory, and is no faster.
        blocks = X.reshape(-1, BLOCKS[task], X.shape[1])
        # The rows of all blocks come first, or XLA would compute them again for every pair.
        return jax.lax.map(function, jax.vmap(self._rows)(blocks)).reshape(len(X), -1)


class Tinygp(Peer):
    def _rows(self, X):
        # tinygp takes a pytree, and separate columns vectorise best.
        return [list(columns) for columns in self._table(X).transpose(1, 2, 0)]

    def _process(self, theta, X):
        kernel = TinyKernel(self.job, X.shape[1], theta)
        return tinygp.GaussianProcess(kernel, self._rows(X), diag=theta["noise"])

    def likelihood(self, theta, X, Y):
        return self._process(theta, X).log_probability(Y.ravel())

    def condition(self, theta, X, Y):
        process = self._process(theta, X)
        solve = process.solver.solve_triangular
        return process, solve(solve(Y.ravel()), transpose=True)

    def mean(self, cached, X):
        process, weights = cached
        return self._in_blocks(lambda at: process.kernel.matmul(at, process.X, weights), X, "mean")

    def variance(self, cached, X):
        process, _ = cached

        def of_block(at):
            explained = process.solver.solve_triangular(process.kernel(process.X, at))
            return process.kernel(at) - jnp.sum(explained**2, axis=0)

        return self._in_blocks(of_block, X, "variance")


class Gpjax(Peer):
    def _rows(self, X):
        table = self._table(X)
        return table.reshape(len(table), -1)

    def condition(self, theta, X, Y):
        zero, kernel = gpjax.mean_functions.Zero(), GpjaxKernel(self.job, X.shape[1], theta)
        prior = gpjax.gps.Prior(mean_function=zero, kernel=kernel, jitter=0.0)
        model = prior * gpjax.likelihoods.Gaussian(obs_stddev=jnp.sqrt(theta["noise"]))
        return model.condition(gpjax.Dataset(X=self._rows(X), y=Y.reshape(-1, 1)))

    def likelihood(self, theta, X, Y):
        return self.condition(theta, X, Y).log_marginal_likelihood

    def mean(self, cached, X):
        return self._in_blocks(lambda at: cached(at, covariance="diagonal").mean, X, "mean")

    def variance(self, cached, X):
        return self._in_blocks(lambda at: cached(at, covariance="diagonal").variance, X, "variance")
