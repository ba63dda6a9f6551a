"""A posterior meets each kind of boundary condition, and what should stay free does."""

import jax
import numpy as np
import pytest
import sympy as sp

import jaxgp as jg
from tests.small_models import DISC, circle, d, dx, dy, points, x, y, z

PLANE, SPACE = (x, y), (x, y, z)
ALONG = np.linspace(-0.9, 0.9, 7)
RADIUS = sp.Piecewise((1, x < 0), (1 + x / 2, True))
RADIAL, TANGENTIAL = x * dx + y * dy, x * dy - y * dx


def flow(wall):
    return jg.intersect(jg.parametrize([[dx, dy]]), wall)


def with_column(*columns):
    return np.stack(np.broadcast_arrays(*columns), axis=1).astype(float)


# The parametrization, points on the wall, what vanishes there and what stays free.
CASES = {
    "dirichlet": lambda: (jg.dirichlet(DISC, PLANE), circle(7), 1, RADIAL),
    "clamped": lambda: (
        jg.dirichlet(DISC, PLANE, order=2),
        circle(7),
        [[1], [dx], [dy]],
        RADIAL**2,
    ),
    "two walls": lambda: (
        jg.dirichlet([x - 1, y + 1], PLANE),
        np.concatenate([with_column(1, ALONG), with_column(ALONG, -1)]),
        1,
        dx + dy,
    ),
    "axis": lambda: (
        jg.dirichlet([x, y], SPACE, common=True),
        with_column(0, 0, ALONG),
        1,
        [[partial] for partial in jg.partials(*SPACE)[:2]],
    ),
    "neumann": lambda: (jg.neumann(DISC, PLANE), circle(7), RADIAL, [[1], [TANGENTIAL]]),
    "robin": lambda: (jg.boundary(DISC, RADIAL + 2), circle(7), RADIAL + 2, 1),
    "slip": lambda: (flow(jg.slip(DISC, PLANE)), circle(7), [[x, y]], [[-y, x]]),
    "no slip": lambda: (
        flow(jg.dirichlet(DISC, PLANE, size=2)),
        circle(7),
        [[1, 0], [0, 1]],
        [[-dy, dx]],
    ),
    "piecewise": lambda: (
        flow(jg.dirichlet(y**2 - RADIUS**2, PLANE, size=2)) * RADIUS**-4,
        with_column(ALONG + 0.01, 1 + np.maximum(ALONG + 0.01, 0) / 2),
        [[1, 0], [0, 1]],
        [[-dy, dx]],
    ),
    "flat profile": lambda: (
        jg.dirichlet(jg.profiles.flat(DISC, 0.1), PLANE),
        circle(7),
        1,
        RADIAL,
    ),
    "fixed end": lambda: (mixed_ends(), np.zeros((1, 1)), 1, d),
    "free end": lambda: (mixed_ends(), np.ones((1, 1)), d, 1),
}


def mixed_ends():
    return jg.intersect(jg.dirichlet(x, [x]), jg.neumann(x - 1, [x]))


@pytest.mark.parametrize("name", CASES)
def test_posterior_meets_the_condition(name):
    B, wall, condition, free = CASES[name]()
    X = points(6, wall.shape[1])
    Y = np.random.default_rng(1).normal(size=(6, B.shape[0]))
    posterior = jg.GP(jg.RBF(), B).condition(jg.Observations(X, Y, noise_variance=0.01))
    mean, variance = posterior.pushforward(condition).predict(wall)
    assert abs(posterior.mean(X)).max() > 0.05
    assert abs(mean).max() < 1e-10
    assert variance.max() < 1e-20
    assert posterior.pushforward(free).variance(wall).min() > 1e-5


def test_neumann_by_autodiff_of_the_mean():
    readings = jg.Observations(points(6), np.arange(6), noise_variance=0.01)
    posterior = jg.GP(jg.RBF(), jg.neumann(DISC, PLANE)).condition(readings)
    slopes = np.asarray(jax.vmap(jax.jacfwd(posterior.mean))(circle(7)))[:, 0]
    assert abs((slopes * circle(7)).sum(axis=1)).max() < 1e-10 * abs(slopes).max()
