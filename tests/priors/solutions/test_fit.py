"""Learning the equation's parameters, the faces and the holes; and readings beyond the modes."""

import warnings

import jax
import numpy as np
import pytest

import jaxgp as jg
from tests.oracles import assert_close, dense_posterior
from tests.priors.solutions.systems import SYSTEMS, c, k, t, x
from tests.small_models import points

SQUARE = [(-0.7, 0.7), (-0.7, 0.7)]


def ringing(seed):
    """27 cycles, with k = 17.3² + 0.1² and c = 0.2."""
    rng = np.random.default_rng(seed)
    T = rng.uniform(0, 10, 40)
    return jg.Observations(T, np.exp(-0.1 * T) * np.sin(17.3 * T + 1) + 0.05 * rng.normal(size=40))


def oscillator(stiffness):
    (dt,) = jg.partials(t)
    return jg.solutions(dt**2 + c * dt + k, (0, 10), params={c: 0.5, k: stiffness})


@pytest.mark.parametrize(("seed", "guess"), [(0, 100), (1, 900)])
def test_the_scan_finds_a_narrow_optimum_and_the_intervals_hold_the_truth(seed, guess, tmp_path):
    result = jg.fit(oscillator(guess), ringing(seed))
    averaged = result.averaged()
    for name, truth, widest in [("k", 299.3, 2), ("c", 0.2, 0.1)]:
        low, high = averaged.intervals[name]
        assert low < truth < high < low + widest
    jg.save(tmp_path / "file", averaged)
    assert_close(jg.load(tmp_path / "file").predict([1.0, 2.0]), averaged.predict([1.0, 2.0]))


def test_the_scan_runs_under_jit():
    found = jax.jit(lambda readings: jg.fit(oscillator(100), readings).prior.params["k"])
    assert found(ringing(0)) == pytest.approx(299.3, abs=1)


def laplace(**options):
    return jg.solutions(SYSTEMS["Laplace"].rows, SQUARE, **options)


def test_faces_find_the_side_of_the_source_and_holes_get_a_variance():
    X = points(60)
    X = X[np.linalg.norm(X, axis=1) > 0.15]
    below, within = X[:, 0] + 1j * (X[:, 1] + 1), X[:, 0] + 1j * X[:, 1]
    Y = (1 / below).real + 3 * np.log(abs(within))
    prior = laplace(faces=np.ones((2, 2)), holes=[((0, 0), 0.15)], num_nodes=24)
    kernel = jg.fit(prior, jg.Observations(X, Y, noise_variance=1e-6), restarts=2).prior.kernel
    assert kernel.faces[1, 0] > 100 * kernel.faces[1, 1]
    # One of nine modes has the amplitude 3.
    assert kernel.holes.variance == pytest.approx(1, rel=0.3)


def test_only_short_waves_warn_of_too_few_modes():
    X = points(30)

    def fitted(lengthscale):
        prior = laplace(kernel=jg.RBF(lengthscale=lengthscale), num_nodes=4)
        readings = jg.Observations(X, X.prod(axis=1), noise_variance=0.01)
        return jg.fit(prior, readings, fixed="lengthscale", restarts=0)

    with pytest.warns(UserWarning, match=r"too few modes.*num_nodes=\d\d\)"):
        fitted([0.05, 0.05])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted([1.0, 1.0])
        # These waves die out before any reading.
        fitted([1e-6, 1.0])


def test_waves_that_cross_the_box_many_times_need_more_modes():
    dx, dt = jg.partials(x, t)
    readings = jg.Observations(abs(points(8)) * [1, 0.1], np.ones(8), noise_variance=0.01)

    def fitted(speed):
        prior = jg.solutions(dt + c * dx, [(0, 1), (0, 0.1)], params={c: speed}, num_nodes=8)
        return jg.fit(prior, readings, fixed=("lengthscale", c), restarts=0)

    with pytest.warns(UserWarning, match="too few modes"):
        fitted(340.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted(10.0)


def test_more_readings_than_a_dense_matrix_could_hold():
    prior, X, X_new = laplace(num_nodes=4), points(10), points(3, seed=1)
    Y = np.sin(X[:, :1]) * np.exp(X[:, 1:])
    # Repeating a reading n times divides its noise by n.
    many = jg.Observations(np.tile(X, (5000, 1)), np.tile(Y, (5000, 1)), noise_variance=50.0)
    both = np.concatenate([X, X_new])
    joint = np.asarray(prior.covariance(both))
    rows = {len(X): slice(0, 10), len(X_new): slice(10, 13)}
    mean, remaining, _ = dense_posterior(
        lambda a, b: joint[rows[len(a)], :, rows[len(b)]], X, Y, 0.01, X_new
    )
    posterior = prior.condition(many)
    assert_close(posterior.mean(X_new), mean)
    assert_close(posterior.covariance(X_new), remaining)
