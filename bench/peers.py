"""tinygp and GPJax by the recipe of their tutorials: a component index appended to each point, and
autodiff inside the kernel. Both are jitted, and predict from a cached factor and cached weights."""

import equinox as eqx
import gpjax
import jax
import jax.numpy as jnp
import tinygp

from bench.jobs import Job


def entry(job, theta, first, second):
    def scalar(a, b):
        return theta["variance"] * job.profile(jnp.sum((a - b) ** 2) / theta["lengthscale"] ** 2)

    block = job.apply(lambda a: job.apply(lambda b: scalar(a, b), second[:-1]), first[:-1])
    return block[second[-1].astype(int), first[-1].astype(int)]


def indexed(X, components):
    index = jnp.tile(jnp.arange(components, dtype=X.dtype), len(X))
    return jnp.column_stack([jnp.repeat(X, components, axis=0), index])


class TinyKernel(tinygp.kernels.Kernel):
    job: Job = eqx.field(static=True)
    theta: dict

    def evaluate(self, X1, X2):
        return entry(self.job, self.theta, X1, X2)


class GpjaxKernel(gpjax.kernels.AbstractKernel):
    job: Job = eqx.field(static=True, default=None)
    theta: dict = None

    def __init__(self, job, theta):
        super().__init__()
        self.job, self.theta = job, theta

    def __call__(self, x, y):
        return entry(self.job, self.theta, x, y)


class Peer:
    def __init__(self, job):
        self.job, self.components = job, job.operator().shape[0]

    def _in_blocks(self, function, X):
        # All points at once would not fit in memory, and is no faster.
        blocks = X.reshape(-1, 500, X.shape[1])
        values = jax.lax.map(lambda block: function(indexed(block, self.components)), blocks)
        return values.reshape(len(X), self.components)


class Tinygp(Peer):
    def _process(self, theta, X):
        kernel = TinyKernel(self.job, theta)
        return tinygp.GaussianProcess(kernel, indexed(X, self.components), diag=theta["noise"])

    def likelihood(self, theta, X, Y):
        return self._process(theta, X).log_probability(Y.ravel())

    def condition(self, theta, X, Y):
        process = self._process(theta, X)
        solve = process.solver.solve_triangular
        return process, solve(solve(Y.ravel()), transpose=True)

    def mean(self, cached, X):
        process, weights = cached
        return self._in_blocks(lambda at: process.kernel.matmul(at, process.X, weights), X)

    def variance(self, cached, X):
        process, _ = cached

        def of_block(at):
            explained = process.solver.solve_triangular(process.kernel(process.X, at))
            return process.kernel(at) - jnp.sum(explained**2, axis=0)

        return self._in_blocks(of_block, X)


class Gpjax(Peer):
    def condition(self, theta, X, Y):
        zero, kernel = gpjax.mean_functions.Zero(), GpjaxKernel(self.job, theta)
        prior = gpjax.gps.Prior(mean_function=zero, kernel=kernel, jitter=0.0)
        model = prior * gpjax.likelihoods.Gaussian(obs_stddev=jnp.sqrt(theta["noise"]))
        return model.condition(gpjax.Dataset(X=indexed(X, self.components), y=Y.reshape(-1, 1)))

    def likelihood(self, theta, X, Y):
        return self.condition(theta, X, Y).log_marginal_likelihood

    def mean(self, cached, X):
        return self._in_blocks(lambda at: cached(at, covariance="diagonal").mean, X)

    def variance(self, cached, X):
        return self._in_blocks(lambda at: cached(at, covariance="diagonal").variance, X)
