"""On and beside a wall every coefficient is rounding, which XLA's fusions may each do otherwise."""

import jax
import numpy as np
import pytest
import sympy as sp

import jaxgp as jg
from tests.small_models import KEY, ROTATED_GRADIENT, x, y

pytestmark = pytest.mark.optimised

PRIOR = jg.GP(jg.RBF(), ROTATED_GRADIENT * (y**2 - sp.sin(x) ** 4) ** 2)
ALONG = np.linspace(0.3, 2.8, 25)


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-13])
def test_variances_and_draws_vanish(gap):
    readings = jg.Observations([[np.pi / 4, 0], [np.pi / 2, 0]], np.eye(2), noise_variance=0)
    posterior = PRIOR.condition(readings)
    X = (1 - gap) * np.stack([ALONG, np.sin(ALONG) ** 2], axis=1)
    for variance in (posterior.variance(X), jax.vmap(posterior.variance)(X)):
        assert 0 <= variance.min() <= variance.max() < 1e-22
    for process in (PRIOR, posterior):
        assert abs(process.sample(KEY, X)).max() < 1e-10
