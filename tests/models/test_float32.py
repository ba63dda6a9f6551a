"""JAX's default precision works, or the error names the setting to change."""

import jax
import numpy as np
import pytest

import jaxgp as jg
from tests.oracles import assert_close
from tests.small_models import DISC_FLOW, KEY, PAIR, points, swirl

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
        assert_close(prediction, expected, 0.02)


def test_data_that_float32_cannot_resolve_is_refused():
    with jax.enable_x64(False):
        for readings in ((X + 5e6, X), (X, 1e-3 * X + 5e4)):
            with pytest.raises(jg.JaxGPError, match="jax_enable_x64"):
                jg.Observations(*readings)
        with pytest.raises(jg.JaxGPError, match="jax_enable_x64"):
            jg.GP(jg.RBF(), PAIR).mean(X + 5e6)
        with pytest.raises(jg.JaxGPError, match="jax_enable_x64"):
            jg.GP(jg.RBF(), PAIR).condition(jg.Observations(X, swirl(X, 1), noise_variance=0))
