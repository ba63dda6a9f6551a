"""The problems that every library solves, and jaxgp's programs for them."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

import jaxgp as jg

HYPERPARAMETERS = {"lengthscale": 0.5, "variance": 1.2, "noise": 0.05}
x, y, z = sp.symbols("x y z")
dx, dy = jg.partials(x, y)


@dataclasses.dataclass(frozen=True)
class Job:
    readings: int
    operator: Callable
    kernel: Callable
    # For the peers: the same operator on a scalar function, and the kernel of the squared distance.
    apply: Callable
    profile: Callable


@dataclasses.dataclass(frozen=True)
class Data:
    X: jax.Array
    Y: jax.Array
    for_mean: jax.Array
    for_variance: jax.Array


def curl_free():
    return jg.parametrize(jg.operators.curl((x, y, z)))


def double_drop():
    wall = jg.dirichlet(y**2 - sp.sin(x) ** 4, (x, y), size=2)
    return jg.intersect(jg.parametrize([[dx, dy]]), wall)


def plane_stress():
    return jg.parametrize([[dx, dy, 0], [0, dx, dy]])


def gradient(function, point):
    return jax.jacfwd(function)(point)


def walled_rotation(function, point):
    slope = gradient(lambda p: (p[1] ** 2 - jnp.sin(p[0]) ** 4) ** 2 * function(p), point)
    return jnp.stack([slope[..., 1], -slope[..., 0]], axis=-1)


def airy(function, point):
    bend = gradient(lambda p: gradient(function, p), point)
    return jnp.stack([bend[..., 1, 1], -bend[..., 0, 1], bend[..., 0, 0]], axis=-1)


def squared_exponential(squared):
    return jnp.exp(-squared / 2)


def matern(squared):
    # Autodiff through the root is wrong at zero distance, so a series stands in there.
    near = squared < 1e-12
    root = jnp.sqrt(5 * jnp.where(near, 1, squared))
    return jnp.where(near, 1 - 5 / 6 * squared, (1 + root + root**2 / 3) * jnp.exp(-root))


JOBS = {
    "curl-free": Job(1000, curl_free, jg.RBF, gradient, squared_exponential),
    "double-drop": Job(300, double_drop, jg.RBF, walled_rotation, squared_exponential),
    "plane-stress": Job(300, plane_stress, jg.RBF, airy, squared_exponential),
    "matern": Job(300, curl_free, lambda **k: jg.Matern(2.5, **k), gradient, matern),
}


def make_data(job, scale):
    """With more readings there are fewer test points, so that the peers finish."""
    B, rng = job.operator(), np.random.default_rng(0)
    corner, size = ([0.5, -1], 2) if job.operator is double_drop else (0, 3)
    X, for_mean, for_variance = (
        jnp.asarray(corner + size * rng.uniform(size=(count, len(B.coords))))
        for count in (job.readings * scale, 20_000 // scale, max(2_000 // scale, 500))
    )
    return Data(X, jnp.sin(X[:, :1] * jnp.arange(1, B.shape[0] + 1)[None]), for_mean, for_variance)


class Jaxgp:
    """Each library offers these four functions of arrays, which the benchmark compiles."""

    def __init__(self, job):
        self.job, self.B = job, job.operator()

    def _model(self, theta, X, Y):
        kernel = self.job.kernel(lengthscale=theta["lengthscale"], variance=theta["variance"])
        return jg.GP(kernel, self.B), jg.Observations(X, Y, noise_variance=theta["noise"])

    def likelihood(self, theta, X, Y):
        prior, readings = self._model(theta, X, Y)
        return prior.log_marginal_likelihood(readings, solver=jg.Cholesky(max_size=10**5))

    def condition(self, theta, X, Y):
        prior, readings = self._model(theta, X, Y)
        return prior.condition(readings, solver=jg.Cholesky(max_size=10**5))

    def mean(self, cached, X):
        return cached.mean(X)

    def variance(self, cached, X):
        return cached.variance(X)
