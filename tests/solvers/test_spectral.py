"""The sine basis against the exact solver."""

import jax
import numpy as np
import pytest
import sympy as sp

import jaxgp as jg
from tests.oracles import assert_close
from tests.small_models import DISC_FLOW, KEY, LINE, PAIR, circle, d, dx, dy, points, swirl, x, y

X, X_NEW = points(40), points(5, seed=1)
Y = swirl(X, 0.05)
READINGS = jg.Observations(X, Y, noise_variance=0.01)
speed = sp.Symbol("speed")


def error(prior, sets, solver):
    exact, approximate = prior.condition(*sets), prior.condition(*sets, solver=solver)
    pairs = [
        *zip(approximate.predict(X_NEW), exact.predict(X_NEW), strict=True),
        (prior.log_marginal_likelihood(*sets, solver=solver), prior.log_marginal_likelihood(*sets)),
    ]
    return max(abs(a - b).max() / abs(b).max() for a, b in pairs)


@pytest.mark.filterwarnings("ignore:Spectral")
def test_converges_with_a_wall_a_mean_gaps_and_every_kind_of_reading():
    prior = jg.GP(
        jg.RBF(lengthscale=[0.5, 0.7]), DISC_FLOW, mean=[speed * y, 0], params={speed: 0.1}
    )
    noise = np.linspace(0.01, 0.05, 40)[:, None]
    sets = [
        jg.Observations(X, np.where(X > 0.5, np.nan, Y), noise_variance=noise),
        jg.Observations(X[:3], [1, 2, 3], noise_variance=1, operator=[[-dy, dx]]),
        jg.Observations(X[:6].reshape(2, 3, 2), Y[:2], noise_variance=1, weights=np.ones((2, 3))),
    ]
    coarse, fine = (error(prior, sets, jg.Spectral(num)) for num in (60, 400))
    assert 1000 * fine < coarse < 1
    assert fine < 1e-6


@pytest.mark.parametrize(
    ("kernel", "tolerance"),
    [
        (jg.Matern(4.5, lengthscale=0.6), 0.01),
        (jg.RBF(lengthscale=0.5) + 2 * jg.RBF(lengthscale=0.8), 1e-4),
        (jg.RBF(lengthscale=0.5, active_dims=[1]) * jg.RBF(active_dims=[0]), 1e-6),
        ([jg.RBF(lengthscale=0.6), jg.RBF(lengthscale=0.7, variance=9)], 1e-5),
    ],
)
def test_each_spectral_density(kernel, tolerance):
    assert error(jg.GP(kernel, PAIR), [READINGS], jg.Spectral(600)) < tolerance


def test_exact_readings_and_conditioning_twice():
    prior, solver = jg.GP(jg.RBF(), LINE), jg.Spectral(40)
    values = jg.Observations([0, 1, 2], [0, 1, 0], noise_variance=0)
    slopes = jg.Observations([5], [1], noise_variance=0, operator=d)
    first = prior.condition(values, solver=solver)
    assert_close(
        first.condition(slopes).mean([0.5, 5]), prior.condition(values, slopes).mean([0.5, 5]), 1e-6
    )
    expected = prior.condition(values).log_marginal_likelihood(slopes)
    assert_close(first.log_marginal_likelihood(slopes), expected, 1e-5)


def test_many_points_are_walked_in_blocks():
    readings, X = jg.Observations([0, 1], [0, 1], noise_variance=0.1), np.linspace(0, 1, 30_001)
    posterior = jg.GP(jg.RBF(), LINE * x).condition(readings, solver=jg.Spectral(200))
    assert_close(posterior.mean(X)[::6000], posterior.mean(X[::6000]), 1e-12)


def test_many_rows_are_summed_in_blocks():
    line = np.linspace(0, 3, 7)
    prior, solver = jg.GP(jg.RBF(), LINE), jg.Spectral(40)
    repeated = jg.Observations(
        np.tile(line, 20_001), np.tile(np.sin(line), 20_001), noise_variance=200.01
    )
    once = jg.Observations(line, np.sin(line), noise_variance=0.01)
    assert_close(
        prior.condition(repeated, solver=solver).predict(line),
        prior.condition(once).predict(line),
        1e-7,
    )


@pytest.mark.filterwarnings("ignore:.*Spectral")
@pytest.mark.parametrize("num", [1, 7])
def test_constraints_hold_with_any_number_of_functions(num):
    posterior = jg.GP(jg.RBF(), DISC_FLOW).condition(READINGS, solver=jg.Spectral(num))
    for function in (posterior.mean, posterior.sample_function(KEY)):
        slopes = jax.vmap(jax.jacfwd(function))(X_NEW)
        assert abs(np.trace(slopes, axis1=1, axis2=2)).max() < 1e-12 * abs(slopes).max()
        assert abs(function(circle(5))).max() < 1e-12 * abs(function(X_NEW)).max()
    assert abs(posterior.sample(KEY, circle(5))).max() < 1e-12


def test_draws_average_to_a_large_mean():
    readings = jg.Observations(X, 100 + Y, noise_variance=0.01)
    posterior = jg.GP(jg.RBF(), PAIR, mean=100).condition(readings, solver=jg.Spectral(60))
    mean, variance = posterior.predict(X_NEW)
    draws = posterior.sample(KEY, X_NEW, (4000,))
    assert (abs(draws.mean(axis=0) - mean) < 5 * np.sqrt(variance / 4000)).all()
    assert abs(mean - 100).max() < 5


def test_points_outside_the_box_are_refused():
    prior, solver = jg.GP(jg.RBF(lengthscale=0.5), PAIR), jg.Spectral(100, bounds=[(-2, 2)] * 2)
    posterior, outside = prior.condition(READINGS, solver=solver), np.array([[0, 0], [0, 2.5]])
    methods = [posterior.mean, posterior.variance, posterior.covariance, posterior.latent.mean]
    methods += [posterior.sample_function(KEY), lambda X: posterior.sample(KEY, X)]
    methods += [lambda X: posterior.condition(jg.Observations(X, X, noise_variance=1))]
    for method in methods:
        with pytest.raises(ValueError, match=r"Row 1 of X lies outside.*bounds="):
            method(outside)
    with pytest.raises(Exception, match="lies outside"):
        jax.block_until_ready(jax.jit(posterior.mean)(outside))


@pytest.mark.filterwarnings("error")
def test_a_prediction_near_a_face_warns():
    prior, solver = jg.GP(jg.RBF(lengthscale=0.3), PAIR), jg.Spectral(400, bounds=[(-2, 2)] * 2)
    posterior, clear = prior.condition(READINGS, solver=solver), [[0, -1.4]]
    assert_close(posterior.variance(clear), prior.condition(READINGS).variance(clear), 1e-3)
    assert posterior.variance(np.zeros((0, 2))).shape == (0, 2)
    # The point's image in the face is one lengthscale away: exp(-1/2).
    with pytest.warns(UserWarning, match="61% of the variance.*two lengthscales"):
        posterior.variance([[0, 0], [0, -1.85]])


@pytest.mark.parametrize(
    ("length", "solver", "remedy"),
    [
        (0.05, jg.Spectral(16), "too few functions.*Raise num"),
        (1.0, jg.Spectral(16, bounds=[(-0.8, 0.8)] * 2), "too little padding.*Widen the bounds"),
    ],
)
def test_a_poor_basis_warns(length, solver, remedy):
    with pytest.warns(UserWarning, match=remedy) as caught:
        jg.GP(jg.RBF(lengthscale=length), PAIR).condition(READINGS, solver=solver)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    ("kernel", "name"),
    [
        (jg.Periodic(period=1), "Periodic"),
        (jg.RBF() + jg.Linear(), "Linear"),
        (jg.Constant(), "Constant"),
        (jg.RBF(active_dims=[0]), "every coordinate"),
        (jg.RBF() * jg.Matern(1.5), "product"),
    ],
)
def test_what_has_no_spectral_density_is_refused_by_name(kernel, name):
    for run in (jg.GP.condition, jg.fit):
        with pytest.raises(ValueError, match=name):
            run(jg.GP(kernel, PAIR), READINGS, solver=jg.Spectral(16))


@pytest.mark.parametrize("bounds", [[(0, 1)], [(1, 0), (0, 1)], [(0, np.inf)] * 2, [0, 1, 2]])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="bounds"):
        jg.GP(jg.RBF(), DISC_FLOW * x).condition(READINGS, solver=jg.Spectral(4, bounds=bounds))
