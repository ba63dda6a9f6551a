"""The objects behind the files in `format_1`, which every release must open."""

import numpy as np
import sympy as sp

import jaxgp as jg
from tests.small_models import ROTATED_GRADIENT, dx, dy, points, swirl, x, y

bulge, flux = sp.Symbol("bulge", positive=True), sp.Symbol("flux")
RADIUS = sp.Piecewise((1, x < 0), (1 + bulge * x**2, (x < 2) & (x >= 0)), (sp.sqrt(2), True))
B = ROTATED_GRADIENT * (y**2 - RADIUS**2) ** 2
X, X_NEW = points(6), points(4, seed=1)
Y = np.where(X > 0.55, np.nan, swirl(X))


def prior(kernel=None):
    kernel = kernel or jg.RBF(lengthscale=[0.5, 0.9]) + jg.Matern(3.5, variance=0.3)
    return jg.GP(kernel, B, mean=[flux * (1 - y**2), 0], params={bulge: 0.3, flux: 0.5})


def observations():
    return (
        jg.Observations(X, Y, noise_variance=[0.01, 0.02]),
        jg.Observations(X[:2], [1, 2], noise_variance=0, operator=[[-dy, dx]]),
        jg.Observations(X[None], [0.5], noise_variance=0.1, operator=[[x, 1]], weights=X.T[:1]),
    )


def every_kernel():
    periodic = jg.Periodic(period=2, active_dims=[0]) * jg.Linear(active_dims=[1])
    return jg.GP([periodic + jg.Constant(variance=2), jg.RBF()], [[dx, 1], [0, y]], mean=[1, 2])


OBJECTS = {
    "operator": lambda: sp.Function("h")(x) * dx * dy + dx * sp.Function("h")(y, x) * sp.pi / 3,
    "matrix": lambda: B,
    "prior": every_kernel,
    "exact": lambda: prior().condition(*observations()),
    "vorticity": lambda: prior().condition(*observations()).pushforward([[-dy, dx]]),
    "spectral": lambda: prior(jg.RBF()).condition(observations()[0], solver=jg.Spectral(20)),
    "fit": lambda: jg.fit(prior(jg.RBF()), jg.Observations(X, Y), steps=5, restarts=0),
}
