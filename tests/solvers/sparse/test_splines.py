"""`Splines` as users meet them: exact constraints, default knots, and bad input."""

import re

import jax
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxgp as jg
from jaxgp._data._grid import Grid
from jaxgp._models._gp import checked_readings
from jaxgp.solvers._sparse._placement import spacing_of
from tests.solvers.sparse import dense_splines as dense

x, y, z, t = sp.symbols("x y z t")
dx, dy = jg.partials(x, y)
LINE, CURL = jg.operators.identity([x]), [[dy], [-dx]]
SQUARE = [(-1, 1), (-1, 1)]
T = np.linspace(0, 1, 11)
READINGS = jg.Observations(T, np.sin(3 * T), noise_variance=0.01)


def test_draws_have_no_divergence_and_rest_on_the_wall():
    B = jg.intersect(jg.parametrize([[dx, dy]]), jg.dirichlet(1 - x**2 - y**2, (x, y), size=2))
    rng = np.random.default_rng(0)
    X = rng.uniform(-0.7, 0.7, (30, 2))
    readings = jg.Observations(X, rng.normal(size=(30, 2)), noise_variance=0.1)
    posterior = jg.GP(jg.Splines(SQUARE, 0.7), B).condition(readings)
    draw = posterior.sample_function(jax.random.key(0))
    gradients = jax.jit(jax.vmap(jax.jacfwd(draw)))(X)
    assert abs(np.trace(gradients, axis1=1, axis2=2)).max() < 1e-13 * abs(gradients).max()
    wall = np.c_[np.cos(6 * T), np.sin(6 * T)]
    assert abs(np.array([draw(wall), *posterior.predict(wall)])).max() < 1e-13
    vorticity = posterior.pushforward([[-dy, dx]]).sample_function(jax.random.key(0))(X)
    assert_allclose(vorticity[:, 0], gradients[:, 1, 0] - gradients[:, 0, 1], atol=1e-10)


def test_a_pushforward_keeps_its_degree_in_a_file(tmp_path):
    slope = jg.GP(jg.Splines(), LINE).condition(READINGS).pushforward(jg.partials(x)[0] ** 2)
    jg.save(tmp_path / "slope.jaxgp", slope)
    assert_allclose(jg.load(tmp_path / "slope.jaxgp").predict(T), slope.predict(T), rtol=1e-13)


def test_exact_readings_are_met_or_refused():
    prior, exact = jg.GP(jg.Splines(), LINE), jg.Observations(T, READINGS.Y, noise_variance=0)
    assert_allclose(prior.condition(exact).mean(T)[:, 0], np.sin(3 * T), atol=1e-6)
    with pytest.raises(jg.JaxGPError, match="finer spacing"):
        jagged = jg.Observations(T, (-1) ** np.arange(11), noise_variance=0)
        jg.GP(jg.Splines(spacing=0.5), LINE).condition(jagged)


def knots_for(X, Y=None, operator=CURL, **options):
    prior = jg.GP(jg.Splines(**options), operator)
    readings = jg.Observations(X, np.ones(X.shape) if Y is None else Y, noise_variance=1)
    sets = checked_readings(prior, (prior._field,), (readings,))[0]
    return prior._placed(sets).kernel._knots


@settings(max_examples=15)
@given(st.integers(3, 40), st.integers(3, 40), st.floats(0.3, 3), st.sampled_from([0, 5e6]))
def test_the_readings_of_a_rounded_grid_lie_in_the_middle_of_the_cells(nx, ny, step, origin):
    X = np.round(origin + dense.grid(step * np.arange(nx), 1.7 * step * np.arange(ny)), 2)
    Y = np.where(X[:, :1] > X[0, 0], X, np.nan)
    assert knots_for(X, Y).cells == (nx, ny)
    assert Grid.of(X[::-1], np.ones(len(X), bool)).shape == (nx, ny)


def test_default_knots_for_scattered_flat_and_many_points():
    X = np.random.default_rng(0).uniform(0, (4, 1), (1600, 2))
    assert_allclose(knots_for(X).spacing, 0.05, rtol=0.05)
    assert_allclose(knots_for(X.round(3)).spacing, 0.05, rtol=0.05)
    assert knots_for(X * [1, 0]).cells[1] == 1
    ignored = np.r_[np.ones(X.shape), [[np.nan] * 2]]
    assert knots_for(np.r_[X, [[1e9, 0]]], ignored) == knots_for(X)
    assert 250 < knots_for(dense.grid(*[np.arange(700.0)] * 2)).cells[0] < 350


def test_a_sample_of_a_grid_gets_square_cells():
    nodes = 3.0 * np.indices((340, 169)).reshape(2, -1).T
    X = np.random.default_rng(0).permutation(nodes)[:2000]
    np.testing.assert_allclose(spacing_of(X, len(X), None), 16, rtol=0.02)


def test_too_many_knots_are_refused_with_a_spacing_that_fits():
    X = np.random.default_rng(0).uniform(size=(5, 2))
    readings, solver = jg.Observations(X, X, noise_variance=1), jg.Cholesky(max_size=200)
    with pytest.raises(jg.JaxGPError, match="GB") as refusal:
        jg.GP(jg.Splines(spacing=1e-6), CURL).condition(readings, solver=solver)
    spacing = float(re.search(r"spacing=([\d.]+)", str(refusal.value))[1])
    jg.GP(jg.Splines(spacing=spacing), CURL).condition(readings, solver=solver)
    with pytest.raises(jg.JaxGPError, match="would fit"):
        jg.GP(jg.Splines(spacing=0.8 * spacing), CURL).condition(readings, solver=solver)


def condition(kernel, *observations, **options):
    return jg.GP(kernel, LINE).condition(*(observations or [READINGS]), **options)


def correlated(X, correlation):
    return jg.Observations(X, np.ones(len(X)), noise_variance=1, noise_correlation=correlation)


MISTAKES = {
    r"Row 6 of X lies outside the box": lambda: condition(jg.Splines([(0, 0.55)], 0.1)),
    r"Row 1 of X lies outside the box": lambda: condition(jg.Splines()).mean([0.5, 1.2]),
    r"Splines\(order=4\)": lambda: jg.GP(jg.Splines(), LINE).pushforward(jg.partials(x)[0] ** 3),
    "no knots yet": lambda: jg.GP(jg.Splines(), LINE).variance([0.0]),
    "Under jit": lambda: jax.jit(lambda given: condition(jg.Splines(), given))(READINGS),
    "cannot run under jit": lambda: jax.jit(jg.fit)(jg.GP(jg.Splines(), LINE), READINGS),
    "must be concrete": lambda: jax.jit(lambda h: jg.Splines(spacing=h))(0.1),
    "up to three": lambda: jg.GP(jg.Splines(), jg.operators.identity((x, y, z, t))),
    "have 2 pairs": lambda: jg.GP(jg.Splines(SQUARE), LINE),
    "low < high": lambda: jg.Splines([(1, 0)]),
    "positive number": lambda: jg.Splines(spacing=0),
    "cannot be added": lambda: jg.RBF() + jg.Splines(),
    "beside RBF": lambda: jg.GP([jg.Splines(), jg.RBF()], [[dx, dy]]),
    "same spacing": lambda: jg.GP([jg.Splines(spacing=1), jg.Splines(spacing=2)], [[dx, dy]]),
    "own sparse solver": lambda: condition(jg.Splines(), solver=jg.Spectral(8)),
    "Leave out solver": lambda: jg.fit(jg.GP(jg.Splines(), LINE), READINGS, solver=jg.Spectral(8)),
    "Spectral takes no": lambda: condition(jg.RBF(), correlated(T, 0.5), solver=jg.Spectral(8)),
    "no such grid": lambda: correlated(T**2 + np.sin(9 * T), 0.5),
    "at most once": lambda: correlated(np.r_[T, 0], None),
    r"must lie in \[0, 1\)": lambda: correlated(T, 1),
    "noise_correlation is unknown": lambda: condition(jg.RBF(), correlated(T, None)),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_names_its_remedy(message):
    with pytest.raises(jg.JaxGPError, match=message):
        MISTAKES[message]()


def test_float32_is_refused_where_it_cannot_hold_the_factor():
    with jax.enable_x64(False), pytest.raises(jg.JaxGPError, match="float32 cannot"):
        condition(jg.Splines(spacing=0.01), jg.Observations(T, T, noise_variance=0.1))


def test_the_dense_solver_takes_correlated_noise_with_gaps():
    rng, X = np.random.default_rng(0), dense.grid(np.arange(4) / 4, np.arange(5) / 2)
    Y = rng.normal(size=(20, 1))
    Y[[3, 7]] = np.nan
    steps = (abs(X[:, None] - X[None]) * [4, 2]).sum(axis=2)
    field = np.exp(-((X[:, None] - X[None]) ** 2).sum(axis=2) / 2)
    covariance, kept = field + 0.3 * 0.8**steps, ~np.isnan(Y[:, 0])
    prior = jg.GP(jg.RBF(), jg.operators.identity((x, y)))
    readings = jg.Observations(X, Y, noise_variance=0.3, noise_correlation=0.8)
    expected = dense.log_density(covariance[kept][:, kept], Y[kept, 0])
    assert_allclose(prior.log_marginal_likelihood(readings), expected, rtol=1e-10)

    posterior = prior.condition(readings)
    mean, variance = dense.leave_one_out(covariance, Y)
    (found,) = posterior.leave_one_out()
    assert_allclose(np.c_[found.mean, found.variance][kept], np.c_[mean, variance][kept], atol=1e-9)
    explained = np.diag(field[:, kept] @ np.linalg.solve(covariance[kept][:, kept], field[kept]))
    keys = jax.random.split(jax.random.key(0), 3000)
    draws = jax.jit(jax.vmap(lambda key: posterior.sample_function(key, num_features=32)(X)))(keys)
    assert_allclose(draws.var(axis=0)[:, 0], 1 - explained, rtol=0.12)


def test_a_picture_ends_at_the_box():
    X = np.linspace(0, 1, 200)
    prior = jg.GP(jg.Splines(), jg.operators.identity([x]))
    posterior = prior.condition(jg.Observations(X, X, noise_variance=1e-4))
    along, mean = jg.plot.band(posterior).lines[0].get_data()
    assert (mean.mask == (abs(along - 0.5) > 0.5 + 0.5 / 199)).all() and mean.mask.any()
    with pytest.raises(jg.JaxGPError, match="outside the box"):
        jg.plot.band(posterior, (2, 3))
