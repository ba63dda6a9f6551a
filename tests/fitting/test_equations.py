"""Equations with no parametrization, imposed at chosen points."""

import jax
import numpy as np
import pytest

import jaxgp as jg
from examples import heat
from tests.oracles import assert_close
from tests.scripts import run_example
from tests.small_models import PLANE, dx, dy


def square(low, high, count):
    return np.stack(np.meshgrid(*[np.linspace(low, high, count)] * 2), axis=-1).reshape(-1, 2)


def harmonic(X):
    return np.exp(2 * X[:, 0]) * np.cos(2 * X[:, 1]) / 4


def fit_laplace(seed, equation_noise, reading_noise=None):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(25, 2))
    Y = harmonic(X) + 0.01 * rng.normal(size=25)
    equation = jg.Observations(
        square(0.1, 0.9, 5), np.zeros(25), noise_variance=equation_noise, operator=dx**2 + dy**2
    )
    prior = jg.GP(jg.RBF(lengthscale=[1, 1]), PLANE)
    return jg.fit(prior, equation, jg.Observations(X, Y, noise_variance=reading_noise))


@pytest.mark.slow
def test_heat_finds_the_diffusivity():
    results = run_example("heat")["results"]
    assert len(results) == 10
    np.testing.assert_allclose([r.prior.params["theta"] for r in results], 0.1, rtol=0.05)
    assert np.median([heat.mean_error(r.posterior) for r in results]) <= 0.0025
    assert all(result.converged for result in results)
    # Some draws make the equation wildly unlikely, and their rounding must not get the weight.
    averages = [result.averaged() for result in results[:2]]
    assert all(
        average.intervals["theta"][0] < 0.1 < average.intervals["theta"][1] for average in averages
    )
    assert min(heat.coverage(average, heat.square(0, 1, 21)) for average in averages) >= 0.85


@pytest.mark.parametrize("noises", [(0, None), (1e-8, None), (0, 1e-4), (1e-8, 1e-4)])
def test_laplace_does_not_collapse(noises):
    grid = square(0, 1, 21)
    means = [fit_laplace(seed, *noises).posterior.mean(grid)[:, 0] for seed in range(10)]
    errors = abs(np.array(means) - harmonic(grid)).mean(axis=1)
    assert np.median(errors) < 0.009
    assert errors.max() < 0.02


def test_the_guard_holds_when_the_noise_is_traced():
    def mean(noise):
        return fit_laplace(0, noise, 1e-4).posterior.mean(square(0, 1, 3))

    assert_close(jax.jit(mean)(0.0), mean(0.0), 1e-3)
