"""`Spectral`'s error bars hold, or it warns and names a `num` with which they do."""

import re
import warnings

import numpy as np
import pytest

import jaxgp as jg
from tests.small_models import LINE, ROTATED_GRADIENT


def rbf_flow(X, length, rng):
    """An exact draw, from the closed form of the divergence-free kernel."""
    dx, dy = (X[:, None] - X[None]).transpose(2, 0, 1) / length
    blocks = np.block([[1 - dy**2, dx * dy], [dx * dy, 1 - dx**2]])
    covariance = blocks * np.tile(np.exp(-(dx**2 + dy**2) / 2), (2, 2)) / length**2
    factor = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(covariance)))
    return (factor @ rng.normal(size=len(factor))).reshape(2, -1).T


def matern_line(X, length, rng):
    z = np.sqrt(3) * abs(X - X.T) / length
    return np.linalg.cholesky((1 + z) * np.exp(-z) + 1e-12 * np.eye(len(X))) @ rng.normal(
        size=X.shape
    )


def coverage_and_advice(prior, draw, noise, num):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 5, (900, len(prior.operator.coords)))
    truth = draw(X, float(prior.kernel.lengthscale), rng)
    Y = (truth + noise * rng.normal(size=truth.shape))[:600]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        readings = jg.Observations(X[:600], Y, noise_variance=noise**2)
        posterior = prior.condition(readings, solver=jg.Spectral(num))
    mean, variance = posterior.predict(X[600:])
    advice = re.findall(r"Raise num to (\d+)", " ".join(str(own.message) for own in caught))
    return np.mean(abs(mean - truth[600:]) < 1.96 * np.sqrt(variance)), [*map(int, advice)]


@pytest.mark.parametrize(
    ("prior", "draw", "num"),
    [
        (jg.GP(jg.RBF(lengthscale=0.7), ROTATED_GRADIENT), rbf_flow, 100),
        (jg.GP(jg.Matern(1.5, lengthscale=0.5), LINE), matern_line, 50),
    ],
)
def test_narrow_error_bars_come_with_a_num_that_mends_them(prior, draw, num):
    coverage, (advised,) = coverage_and_advice(prior, draw, 0.05, num)
    assert coverage < 0.85
    assert advised < 8 * num
    coverage, advice = coverage_and_advice(prior, draw, 0.05, advised)
    assert coverage > 0.85
    assert not advice
    # What the basis leaves out drowns in a larger noise.
    coverage, advice = coverage_and_advice(prior, draw, 1.0, num)
    assert coverage > 0.85
    assert not advice
