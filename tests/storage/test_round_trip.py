"""What is saved opens whole: now, in another process, and from earlier releases."""

import json
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgp as jg
from tests.oracles import assert_close
from tests.small_models import LINE, dx, x, y
from tests.storage.examples import OBJECTS, X_NEW, observations, prior

FORMAT_1 = Path(__file__).parent / "format_1"


def numbers(obj):
    process = getattr(obj, "posterior", obj)
    return np.array(process.predict(X_NEW))


@pytest.mark.filterwarnings("ignore:fit has not converged")
@pytest.mark.parametrize("name", OBJECTS)
def test_round_trip_keeps_every_part(name, tmp_path):
    original = OBJECTS[name]()
    jg.save(tmp_path / "model", original)
    loaded = jg.load(str(tmp_path / "model"))
    assert repr(loaded) == repr(original)
    assert jax.tree.structure(loaded) == jax.tree.structure(original)
    if isinstance(original, eqx.Module):
        for ours, theirs in zip(*map(jax.tree.leaves, (loaded, original)), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-15)
        assert_close(numbers(loaded), numbers(original), 1e-14)
    else:
        assert loaded == original


@pytest.mark.parametrize("name", OBJECTS)
def test_files_of_format_1_open(name):
    loaded = jg.load(FORMAT_1 / f"{name}.jaxgp")
    if name in ("operator", "matrix"):
        assert loaded == OBJECTS[name]()
    else:
        recorded = json.loads((FORMAT_1 / "predictions.json").read_text())
        assert_close(numbers(loaded), recorded[name], 1e-11)


def test_a_loaded_posterior_can_be_used_further():
    loaded = jg.load(FORMAT_1 / "spectral.jaxgp")
    more = jg.Observations(X_NEW[:1], [[1, 0]], noise_variance=0.1)
    fresh = prior(jg.RBF()).condition(observations()[0], more, solver=jg.Spectral(20))
    assert_close(numbers(loaded.condition(more)), numbers(fresh))


def test_a_new_process_predicts_the_same(tmp_path):
    posterior, path = prior().condition(*observations()), tmp_path / "Düse mit Wand.jaxgp"
    jg.save(path, posterior)
    script = f"""
import sys, jax, jaxgp as jg
try:
    jg.load(sys.argv[1])
except jg.JaxGPError as error:
    assert "jax_enable_x64" in str(error)
    jax.config.update("jax_enable_x64", True)
print([part.tolist() for part in jg.load(sys.argv[1]).predict({X_NEW.tolist()})])
"""
    output = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    np.testing.assert_allclose(json.loads(output), numbers(posterior), rtol=1e-12)


def test_float32_and_empty_posteriors(tmp_path):
    with jax.enable_x64(False):
        posterior = prior().condition(observations()[0])
        expected = numbers(posterior)
        jg.save(tmp_path / "single", posterior)
    assert_close(numbers(jg.load(tmp_path / "single")), expected, 1e-4)
    jg.save(tmp_path / "empty", prior().condition())
    assert_close(numbers(jg.load(tmp_path / "empty")), numbers(prior()))


def test_the_settings_of_the_solver_are_kept(tmp_path):
    line = jg.GP(jg.RBF(), LINE)
    readings = jg.Observations([0, 1], [1, 2], noise_variance=1)
    posterior = line.condition(readings, solver=jg.Cholesky(max_size=2, jitter=0.1))
    jg.save(tmp_path / "model", posterior)
    assert jg.load(tmp_path / "model")._solver == posterior._solver


def combined(parts):
    functions = st.sampled_from([sp.sin, sp.exp, sp.Abs, sp.tanh, sp.erf, lambda u: sp.Max(u, y)])
    return st.one_of(
        st.builds(lambda f, u: f(u), functions, parts),
        st.builds(sp.Add, parts, parts),
        st.builds(sp.Mul, parts, parts),
        st.builds(lambda a, b: sp.Piecewise((a, (x > 1) | (y <= 0)), (b, True)), parts, parts),
    )


LEAVES = st.sampled_from([x, y, sp.Symbol("ä b", positive=True), sp.pi, sp.Rational(-2, 7), 1 / x])


@settings(max_examples=40)
@given(st.recursive(LEAVES, combined, max_leaves=6))
def test_any_coefficient_keeps_its_form(tmp_path_factory, coefficient):
    path, operator = tmp_path_factory.mktemp("form") / "operator", dx * coefficient
    jg.save(path, operator)
    assert jg.load(path)._terms == operator._terms
