"""`fit` with the solver for large data."""

import equinox as eqx
import numpy as np
import pytest
import sympy as sp

import jaxgp as jg
from jaxgp._fitting import _fit
from jaxgp.solvers import _spectral
from tests.oracles import assert_close
from tests.small_models import LINE, x

level, slope = sp.symbols("level slope")
RNG = np.random.default_rng(0)
T = RNG.uniform(1, 6, 1200)
READINGS = jg.Observations(T, 3 + T + T * np.sin(2 * T) + 0.3 * RNG.normal(size=1200))
PRIOR = jg.GP(jg.RBF(), LINE * x, mean=level + slope * x, params={level: 0, slope: 0})


def run(prior=PRIOR, readings=READINGS, num=48):
    return jg.fit(prior, readings, solver=jg.Spectral(num), restarts=1)


def test_it_reaches_the_exact_optimum_in_one_pass(monkeypatch):
    passes, accumulate = [], _spectral._accumulate

    def counted(*arguments):
        passes.append(1)
        return accumulate(*arguments)

    monkeypatch.setattr(_spectral, "_accumulate", counted)
    result = run()
    # Had any step of the climb or the final solve read the data, it would have traced a pass too.
    assert len(passes) == 1
    exact = float(result.prior.log_marginal_likelihood(*result.observations))
    assert result.converged
    assert result.log_marginal_likelihood == pytest.approx(exact, abs=1e-3)
    polished = jg.fit(result.prior, *result.observations, restarts=0)
    assert polished.log_marginal_likelihood == pytest.approx(exact, abs=1e-3)


def test_one_pass_equals_a_pass_at_every_step(monkeypatch):
    once = run()
    monkeypatch.setattr(_fit, "linear_parameters", lambda *arguments: ())
    every = run()
    assert_close(every.log_marginal_likelihood, once.log_marginal_likelihood, 1e-7)
    assert_close(every.posterior.predict(T[:9]), once.posterior.predict(T[:9]), 1e-6)


@pytest.mark.filterwarnings("error")
def test_the_box_follows_the_fit_in_any_units():
    stretched = jg.Observations(1e-4 * T, 1e6 * READINGS.Y)
    expected = 1e6 * run().posterior.mean(T[:9])
    assert_close(run(readings=stretched).posterior.mean(1e-4 * T[:9]), expected, 1e-6)


@pytest.mark.filterwarnings("error")
def test_a_box_from_a_misleading_pilot_is_chosen_again(monkeypatch):
    thinned, expected = _fit._thinned, run().posterior.mean(T[:9])

    def too_smooth(sources, values):
        (source,) = thinned(sources, values)
        X, noise = source.table.X, 0.01 * RNG.normal(size=source.table.Y.shape)
        return (eqx.tree_at(lambda s: s.table.Y, source, X * np.sin(X / 3) + noise),)

    monkeypatch.setattr(_fit, "_thinned", too_smooth)
    assert_close(run().posterior.mean(T[:9]), expected, 1e-3)
