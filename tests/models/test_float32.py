"""JAX's default precision works, or the error names the setting to change."""

import jax
import numpy as np
import pytest

import jaxgp as jg
from tests.oracles import assert_close
from tests.small_models import DISC_FLOW, KEY, LINE, PAIR, PLANE, points, swirl

X = points(25)


def test_fit_predict_and_draw():
    X_new, Y = points(5, seed=1), swirl(X, 0.05)
    with jax.enable_x64(False):
        result = jg.fit(jg.GP(jg.RBF(), DISC_FLOW), jg.Observations(X, Y), restarts=2)
        spectral = result.prior.condition(*result.observations, solver=jg.Spectral(100))
        predictions = [posterior.predict(X_new) for posterior in (result.posterior, spectral)]
        assert result.converged
        assert np.isfinite(result.posterior.sample(KEY, X)).all()
        assert np.isfinite(result.posterior.sample_function(KEY)(X)).all()
    readings = jg.Observations(X, Y, noise_variance=result.observations[0].noise_variance)
    expected = jg.GP(result.prior.kernel, DISC_FLOW).condition(readings).predict(X_new)
    for prediction in predictions:
        assert prediction[0].dtype == np.float32
        assert_close(prediction[0], expected[0], 0.02)
        assert_close(prediction[1], expected[1], 0.05)


def test_data_that_float32_cannot_resolve_is_refused():
    with jax.enable_x64(False):
        for readings in ((X + 5e6, X), (X, 1e-3 * X + 5e4)):
            with pytest.raises(jg.JaxGPError, match="jax_enable_x64"):
                jg.Observations(*readings)
        with pytest.raises(jg.JaxGPError, match="jax_enable_x64"):
            jg.GP(jg.RBF(), PAIR).mean(X + 5e6)
        with pytest.raises(jg.JaxGPError, match="jax_enable_x64"):
            jg.GP(jg.RBF(), PAIR).condition(jg.Observations(X, swirl(X, 1), noise_variance=0))


@pytest.mark.parametrize("solver", [None, jg.Spectral(32)], ids=["exact", "spectral"])
@pytest.mark.parametrize("noise", [0.0025, None])
@pytest.mark.filterwarnings("ignore:.*(Spectral|converged)")
def test_a_level_that_hides_the_variation_is_refused(noise, solver):
    line = np.linspace(0, 10, 100)
    values = 1013 + np.sin(2 * line) + 0.05 * np.random.default_rng(0).normal(size=100)
    with jax.enable_x64(False), pytest.raises(jg.JaxGPError, match="jax_enable_x64"):
        readings = jg.Observations(line, values, noise_variance=noise)
        jg.fit(jg.GP(jg.RBF(), LINE), readings, solver=solver, restarts=1)


def test_in_float64_such_a_level_warns():
    line = np.linspace(0, 10, 100)
    readings = jg.Observations(line, 1e6 + np.sin(2 * line), noise_variance=0.0025)
    with pytest.warns(UserWarning, match="put their level into the mean"):
        jg.GP(jg.RBF(lengthscale=100, variance=1e12), LINE).condition(readings)


def test_many_joint_draws_have_the_right_spread_or_are_refused():
    many, new = np.random.default_rng(0).uniform(0, 4, (2, 1000, 2))

    def posterior(deviation):
        readings = jg.Observations(many, np.sin(many[:, 0]), noise_variance=deviation**2)
        return jg.GP(jg.RBF(), PLANE).condition(readings)

    with jax.enable_x64(False):
        spread = np.std(posterior(0.02).sample(KEY, new, 400), axis=0)
        with pytest.raises(jg.JaxGPError, match="jax_enable_x64"):
            posterior(0.004).sample(KEY, new, 400)
    assert np.mean(spread / np.sqrt(posterior(0.02).variance(new))) == pytest.approx(1, abs=0.1)
