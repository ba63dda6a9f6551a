"""Small data is padded so that similar sizes share compiled code. It never shows."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgp as jg
from jaxgp._arrays import _programs
from tests.oracles import assert_close, dense_posterior, rbf, symbolic_covariance
from tests.small_models import DISC_FLOW, KEY, compilations, points, swirl

PRIOR = jg.GP(jg.RBF(lengthscale=0.6), DISC_FLOW)
COVARIANCE = symbolic_covariance(DISC_FLOW, rbf(0.6))


def readings(count, **options):
    return jg.Observations(points(count), swirl(points(count), 0.05), **options)


@settings(max_examples=15)
@given(st.integers(1, 16), st.integers(1, 8))
def test_any_count_equals_dense_numpy(count, new):
    given, X_new = readings(count, noise_variance=0.01), points(new, seed=2)
    mean, covariance, likelihood = dense_posterior(
        COVARIANCE, given.X, np.array(given.Y), 0.01, X_new
    )
    posterior = PRIOR.condition(given)
    assert_close(posterior.predict(X_new), (mean, np.einsum("iaia->ia", covariance)))
    assert_close(PRIOR.log_marginal_likelihood(given), likelihood)
    assert posterior.observations[0].X.shape == (count, 2)


def test_similar_sizes_compile_once():
    def run(count):
        result = jg.fit(PRIOR, readings(count), restarts=1)
        result.posterior.predict(points(count))
        result.prior.condition(*result.observations).predict(points(1)[0])

    run(17)
    with compilations() as seen:
        run(18)
        run(22)
    assert not seen


def test_draws_and_files_are_those_of_the_unpadded_data(monkeypatch, tmp_path):
    def results(name):
        posterior = PRIOR.condition(
            readings(5, noise_variance=0.01), solver=jg.Cholesky(max_size=10)
        )
        jg.save(tmp_path / name, posterior)
        draw = posterior.sample_function(KEY, num_features=8)
        return posterior.sample(KEY, points(2, seed=2)), draw(points(2, seed=2))

    padded = results("padded")
    monkeypatch.setattr(_programs, "_SIZES", ())
    assert_close(padded, results("plain"))
    assert (tmp_path / "padded").stat().st_size == (tmp_path / "plain").stat().st_size


def test_a_posterior_has_the_same_shapes_under_jit():
    given = readings(5, noise_variance=0.01)
    traced = jax.eval_shape(PRIOR.condition, given)
    assert jax.tree.all(
        jax.tree.map(lambda a, b: a.shape == b.shape, PRIOR.condition(given), traced)
    )


def test_this_xla_takes_the_options_for_a_quick_compilation():
    assert _programs.quick_options()["xla_backend_optimization_level"] == 0


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.jacfwd])
def test_a_concrete_model_works_inside_a_transformation(transform):
    posterior, at = PRIOR.condition(readings(5, noise_variance=0.01)), points(1)[0]
    scaled = transform(lambda factor: factor * posterior.mean(at)[0])(np.ones(1))
    assert_close(scaled.ravel(), posterior.mean(at)[:1])
