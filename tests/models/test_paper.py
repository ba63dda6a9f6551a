"""The numbers in Lange-Hegermann and Robertz's figures and examples, with misprints corrected."""

import jax
import numpy as np
import pytest
import sympy as sp

import jaxgp as jg
from tests.oracles import assert_close
from tests.small_models import LINE, ROTATED_GRADIENT, d, dx, dy, x, y

pytestmark = pytest.mark.optimised

GRID = np.linspace(-2.5, 2.5, 41)
DROP = y**2 - sp.sin(x) ** 4
SNAKE = (y**2 - sp.pi**2 / 4) * (x - 3 * sp.sin(y)) * (x - 3 * sp.sin(y) - 2)
SNAKE_POTENTIAL = -(3 * sp.sin(y) - x + 3) * (3 * sp.sin(y) - x) ** 2 / 4


def bump(centre):
    return np.exp(-((GRID - centre) ** 2) / 2)


def flow_at_rest_on(wall):
    return jg.intersect(jg.parametrize([[dx, dy]]), jg.dirichlet(wall, (x, y), size=2))


@pytest.fixture(scope="module")
def snake():
    mean = ROTATED_GRADIENT.apply([SNAKE_POTENTIAL])
    prior = jg.GP(jg.RBF(), flow_at_rest_on(SNAKE), mean=mean)
    return prior.condition(jg.Observations([[1, 0]], [[0, -1]], noise_variance=0))


def test_regression_on_values():
    values = jg.Observations([-2, 2], [-1, 1], noise_variance=0.01)
    mean, variance = jg.GP(jg.RBF(), LINE).condition(values).predict(GRID)
    assert_close(mean[:, 0], 0.990427971851666 * (bump(2) - bump(-2)), 1e-7)
    both = 1.98019823825307 * (bump(2) ** 2 + bump(-2) ** 2)
    assert_close(2 * variance[:, 0], 2 - both + 0.00131541090052936 * bump(2) * bump(-2), 1e-7)


def test_regression_on_values_and_slopes():
    values = jg.Observations([-2, 2], [-1, 1], noise_variance=0.01)
    slopes = jg.Observations([-2, 2], [1, 1], noise_variance=0.01, operator=d)
    mean = jg.GP(jg.RBF(), LINE).condition(values, slopes).mean(GRID)
    expected = 0.98910729 * (bump(2) - bump(-2))
    expected += 0.99373583 * ((GRID - 2) * bump(2) + (GRID + 2) * bump(-2))
    np.testing.assert_allclose(mean[:, 0], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("wall", [DROP, SNAKE], ids=["double drop", "snake"])
def test_intersection_is_the_rotated_gradient_of_the_squared_wall(wall):
    B = flow_at_rest_on(wall)
    assert B.shape == (2, 1)
    assert ROTATED_GRADIENT * wall**2 == B


def test_double_drop_covariance():
    prior = jg.GP(jg.RBF(), flow_at_rest_on(DROP))
    expected = [[-0.349722510377908, -1.08760846939836], [-0.935900694296739, -2.11110715661265]]
    np.testing.assert_allclose(prior.covariance([1.1, 0.3], [1.9, -0.2]), expected, rtol=1e-12)


def test_snake_prior(snake):
    assert_close(snake.prior.mean([1, 0]), [2.25, 0.75], 1e-14)
    assert_close(snake.prior.covariance([1, 0]), 37.06457428 * np.eye(2), 1e-9)


def test_snake_posterior_at_two_points(snake):
    expected = [[-0.12832245, -0.50306946], [1.8761233, 0.60415507]]
    np.testing.assert_allclose(snake.mean([[1.5, 0.3], [0.2, -0.2]]), expected, rtol=0, atol=1e-7)


def test_snake_posterior_across_the_channel(snake):
    # The plotted field is the flow of this stream function, with the paper's two weights.
    # They belong to a wall function four times as large.
    weighted = 16 * (-0.02309846030 * y + 0.01796546897 * (x - 1))
    stream = SNAKE_POTENTIAL + SNAKE**2 * weighted * sp.exp(-((x - 1) ** 2 + y**2) / 2)
    plotted = sp.lambdify([x, y], [stream.diff(y), -stream.diff(x)])
    across, Y = (a.ravel() for a in np.meshgrid(np.linspace(0, 2, 9), np.linspace(-1.5, 1.5, 13)))
    X = across + 3 * np.sin(Y)
    actual = snake.mean(np.stack([X, Y], axis=1))
    np.testing.assert_allclose(actual, np.transpose(plotted(X, Y)), rtol=0, atol=1e-6)


def test_double_drop_posterior_meets_the_equation_and_the_wall():
    readings = jg.Observations([[np.pi / 4, 0], [np.pi / 2, 0]], np.eye(2), noise_variance=0)
    posterior = jg.GP(jg.RBF(), flow_at_rest_on(DROP)).condition(readings)
    along = np.linspace(0.3, 2.8, 25)
    inside = np.stack([along, 0.6 * np.sin(along) ** 2 * np.cos(7 * along)], axis=1)
    slopes = jax.vmap(jax.jacfwd(posterior.mean))(inside)
    assert (abs(np.trace(slopes, axis1=1, axis2=2)) < 1e-10 * abs(slopes).max(axis=(1, 2))).all()
    mean, variance = posterior.predict(np.stack([along, np.sin(along) ** 2], axis=1))
    assert abs(mean).max() < 1e-12 * abs(posterior.mean(inside)).max()
    assert 0 <= variance.min() <= variance.max() < 1e-24
