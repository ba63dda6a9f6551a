"""Which sets are constraints, and that neither kind makes a fit collapse."""

import numpy as np
import pytest

import jaxgp as jg
from tests.small_models import LINE, PLANE, d, dx, dy

PRIOR = jg.GP(jg.RBF(), LINE)


def wave(x):
    return np.sin(3 * x) + np.sin(7 * x) / 2


def slope(x):
    return 3 * np.cos(3 * x) + 3.5 * np.cos(7 * x)


def test_readings_with_known_noise_are_readings():
    rng = np.random.default_rng(4)
    X = rng.uniform(0, 10, 100)
    Y = wave(X) + 0.05 * rng.normal(size=100)
    rough = rng.uniform(0, 10, 8)
    of_rough = wave(rough) + 0.5 * rng.normal(size=8)
    known = jg.Observations(X, Y, noise_variance=0.05**2)
    result = jg.fit(PRIOR, known, jg.Observations(rough[:4], of_rough[:4]))
    assert result.log_marginal_likelihood == pytest.approx(53.79, abs=0.01)
    assert result.prior.kernel.lengthscale == pytest.approx(0.35, abs=0.01)


@pytest.mark.parametrize(("at", "noise"), [(0.0, 0), (1.0, 0), (1.0, 0.01)])
def test_exact_slopes_and_one_value(at, noise):
    grid = np.linspace(0, 10, 50)
    sets = (
        jg.Observations(grid, slope(grid), noise_variance=0, operator=d),
        jg.Observations([at], [wave(at)], noise_variance=noise),
    )
    result = jg.fit(PRIOR, *sets)
    rough = jg.GP(jg.RBF(lengthscale=0.5, variance=8.5), LINE).log_marginal_likelihood(*sets)
    assert result.log_marginal_likelihood >= (rough if noise else max(rough, -34.2))
    assert abs(result.posterior.mean(grid + 0.05)[:, 0] - wave(grid + 0.05)).max() < 0.02


def test_many_precise_values_far_from_zero_beside_a_few_rough_ones():
    rng = np.random.default_rng(0)
    X, rough = rng.uniform(0, 10, 60), rng.uniform(0, 10, 4)
    precise = jg.Observations(X, 100 + wave(X) + 0.05 * rng.normal(size=60), noise_variance=0.05**2)
    few = jg.Observations(rough, 100 + wave(rough) + 0.5 * rng.normal(size=4))
    result = jg.fit(jg.GP(jg.RBF(), LINE, mean=100), precise, few)
    assert result.prior.kernel.lengthscale == pytest.approx(0.35, abs=0.1)


def square(low, high, count):
    return np.stack(np.meshgrid(*[np.linspace(low, high, count)] * 2), axis=-1).reshape(-1, 2)


def bump(X):
    return np.sin(np.pi * X[:, 0]) * np.sin(np.pi * X[:, 1])


def dome(X):
    return (X**2).sum(axis=1) / 4 + np.exp(2 * X[:, 0]) * np.cos(2 * X[:, 1]) / 4


def poisson_error(truth, source, wall_noise, seed):
    """A forced equation at 25 points, 20 wall values and 12 readings."""
    rng = np.random.default_rng(seed)
    X, inner, edge = rng.uniform(size=(12, 2)), square(0.1, 0.9, 5), square(0, 1, 6)
    edge = edge[(edge % 1 == 0).any(axis=1)]
    result = jg.fit(
        jg.GP(jg.RBF(lengthscale=[1, 1]), PLANE),
        jg.Observations(X, truth(X) + 0.01 * rng.normal(size=12)),
        jg.Observations(inner, source(inner), noise_variance=0, operator=dx**2 + dy**2),
        jg.Observations(edge, truth(edge).round(12), noise_variance=wall_noise),
    )
    grid = square(0, 1, 11)
    return abs(result.posterior.mean(grid)[:, 0] - truth(grid)).mean()


# The last entry is the median error of commit 498f56f.
POISSON = [
    (bump, lambda X: -2 * np.pi**2 * bump(X), 0, 0.00743),
    (bump, lambda X: -2 * np.pi**2 * bump(X), 1e-8, 8.4e-6),
    (dome, lambda X: np.ones(len(X)), 1e-8, 1.93e-5),
]


@pytest.mark.parametrize(("truth", "source", "wall_noise", "released"), POISSON)
def test_forced_equations_and_wall_values_fit_as_well_as_released(
    truth, source, wall_noise, released
):
    errors = [poisson_error(truth, source, wall_noise, seed) for seed in range(3)]
    assert np.median(errors) <= 1.1 * released
