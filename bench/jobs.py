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


@dataclasses.dataclass(frozen=True)
class Job:
    readings: int
    # Functions of the library, which is jaxgp or an earlier commit of it.
    operator: Callable
    kernel: Callable
    # For the peers: the directions of the derivatives, and the kernel of the squared distance.
    directions: Callable
    profile: Callable


@dataclasses.dataclass(frozen=True)
class Data:
    X: jax.Array
    Y: jax.Array
    for_mean: jax.Array
    for_variance: jax.Array


def curl_free(jg=jg):
    return jg.parametrize(jg.operators.curl((x, y, z)))


def double_drop(jg=jg):
    wall = jg.dirichlet(y**2 - sp.sin(x) ** 4, (x, y), size=2)
    return jg.intersect(jg.parametrize(jg.operators.divergence((x, y))), wall)


def plane_stress(jg=jg):
    dx, dy = jg.partials(x, y)
    return jg.parametrize([[dx, dy, 0], [0, dx, dy]])


def rbf(jg, **hyperparameters):
    return jg.RBF(**hyperparameters)


def matern_five_halves(jg, **hyperparameters):
    return jg.Matern(2.5, **hyperparameters)


def gradient(point):
    """For each component, the point and then the direction of each derivative."""
    return jnp.stack([jnp.stack([point, direction]) for direction in jnp.eye(3)])


def walled_rotation(point):
    """The wall's factor is a third coordinate, so that its sines are taken once per point."""

    def lifted(p):
        return jnp.append(p, (p[1] ** 2 - jnp.sin(p[0]) ** 4) ** 2)

    directions = jnp.array([[0.0, 1.0], [-1.0, 0.0]])
    return jnp.stack([jnp.stack(jax.jvp(lifted, (point,), (d,))) for d in directions])


def airy(point):
    along_x, along_y = jnp.eye(2)
    pairs = (along_y, along_y), (-along_x, along_y), (along_x, along_x)
    return jnp.stack([jnp.stack([point, *pair]) for pair in pairs])


def squared_exponential(squared):
    return jnp.exp(-squared / 2)


def matern(squared):
    # Autodiff through the root is wrong at zero distance, so a series stands in there.
    near = squared < 1e-12
    root = jnp.sqrt(5 * jnp.where(near, 1, squared))
    return jnp.where(near, 1 - 5 / 6 * squared, (1 + root + root**2 / 3) * jnp.exp(-root))


JOBS = {
    "curl-free": Job(1000, curl_free, rbf, gradient, squared_exponential),
    "double-drop": Job(300, double_drop, rbf, walled_rotation, squared_exponential),
    "plane-stress": Job(300, plane_stress, rbf, airy, squared_exponential),
    "matern": Job(300, curl_free, matern_five_halves, gradient, matern),
}


def make_data(job, scale=1):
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

    def __init__(self, job, library=jg):
        self.job, self.jg, self.B = job, library, job.operator(library)
        self.solver = library.Cholesky(max_size=10**5)

    def _model(self, theta, X, Y):
        kernel = self.job.kernel(
            self.jg, lengthscale=theta["lengthscale"], variance=theta["variance"]
        )
        return self.jg.GP(kernel, self.B), self.jg.Observations(X, Y, noise_variance=theta["noise"])

    def likelihood(self, theta, X, Y):
        prior, readings = self._model(theta, X, Y)
        return prior.log_marginal_likelihood(readings, solver=self.solver)

    def condition(self, theta, X, Y):
        prior, readings = self._model(theta, X, Y)
        return prior.condition(readings, solver=self.solver)

    def mean(self, cached, X):
        return cached.mean(X)

    def variance(self, cached, X):
        return cached.variance(X)
