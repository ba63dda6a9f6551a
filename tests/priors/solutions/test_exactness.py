"""Means and draws solve their systems, and simple priors equal their closed forms."""

import jax
import numpy as np
import pytest
import sympy as sp

import jaxgp as jg
from tests.oracles import assert_close, dense_posterior, rbf, symbolic_covariance
from tests.priors.solutions.residuals import relative_residual
from tests.priors.solutions.systems import SYSTEMS, VALUES, c, g, k, t, x, y
from tests.small_models import KEY, circle, points


def prior_for(name, **options):
    system = SYSTEMS[name]
    bounds = [(-0.8, 1.0)] * len(system.A.coords)
    return jg.solutions(system.rows, bounds, params=system.params, **options)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_system_cancels_exactly(name):
    assert prior_for(name).pushforward(SYSTEMS[name].rows).operator.is_zero


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Airy", {"kernel": jg.Matern(1.5, lengthscale=[0.5, 2]), "faces": [[1, 2], [3, 4]]}),
        ("Lamé", {}),
    ],
)
def test_a_posterior_and_its_draws_solve_the_system(name, options):
    system, X = SYSTEMS[name], points(6)
    values = np.random.default_rng(0).normal(size=(6, system.A.shape[1]))
    prior = prior_for(name, num_nodes=8, **options)
    posterior = prior.condition(jg.Observations(X, values, noise_variance=0.01))
    for function in (posterior.mean, posterior.sample_function(KEY)):
        assert relative_residual(system.A, system.params, function, np.array([0.2, -0.4])) < 1e-10
    assert not np.any(posterior.pushforward(system.A).predict(X))


@pytest.mark.parametrize("name", ["Maxwell", "unsteady Stokes"])
def test_a_draw_solves_a_system_in_space_and_time(name):
    system = SYSTEMS[name]
    draw = prior_for(name, num_nodes=4).sample_function(KEY)
    point = points(1, len(system.A.coords))[0]
    assert relative_residual(system.A, system.params, draw, point) < 1e-10


def test_a_draw_with_a_ball_cut_out_is_harmonic():
    A = jg.operators.laplacian(sp.symbols("x y z"))
    draw = jg.solutions(A, [(-1, 1)] * 3, holes=[((0, 0, 0), 0.3)], num_nodes=4).sample_function(
        KEY
    )
    # On an axis through the centre, where two offsets are exactly zero.
    assert relative_residual(A, {}, draw, np.array([0.0, 0.0, 0.31])) < 1e-10


def test_circle_means_of_a_triple_factor_are_quadratic_in_the_squared_radius():
    prior = prior_for("triple factor", holes=[((-0.5, 0.1), 0.2)], num_nodes=8)
    radii = np.linspace(0.05, 0.5, 7)
    X = np.array([[[0.4, 0.2]]]) + radii[:, None, None] * circle(128)[None]
    means = np.mean(prior.sample_function(KEY)(X), axis=(1, 2))
    linear, quadratic = (np.polyval(np.polyfit(radii**2, means, n), radii**2) for n in (1, 2))
    assert_close(quadratic, means, 1e-12)
    assert abs(linear - means).max() > 1e-6


def assert_same_posterior(prior, covariance):
    X, X_new = np.linspace(-0.7, 0.9, 5)[:, None], np.array([[-0.3], [0.1], [1.0]])
    values = np.random.default_rng(0).normal(size=(5, prior.operator.shape[0]))
    readings = jg.Observations(X, values, noise_variance=0.1)
    mean, remaining, likelihood = dense_posterior(covariance, X, values, 0.1, X_new)
    posterior = prior.condition(readings)
    assert_close(posterior.mean(X_new), mean)
    assert_close(posterior.covariance(X_new), remaining)
    assert_close(prior.log_marginal_likelihood(readings), likelihood)


def cosine_and_sine(first, second):
    waves = (sp.cos, sp.sin)
    return 3 * sum(f(VALUES[g] ** 0.5 * first[0]) * f(VALUES[g] ** 0.5 * second[0]) for f in waves)


def test_an_oscillator_is_a_regression_on_cosine_and_sine():
    covariance = symbolic_covariance(jg.operators.identity([t]), cosine_and_sine)
    assert_same_posterior(prior_for("oscillator", kernel=jg.RBF(variance=3)), covariance)


def test_equal_pendulums_add_free_swings_to_the_driven_motion():
    (dt,) = jg.partials(t)
    B = jg.OperatorMatrix([[1, 1, 0], [1, 0, 1], [dt**2 + VALUES[g], 0, 0]])
    covariance = symbolic_covariance(B, [rbf(0.7, 3), cosine_and_sine, cosine_and_sine])
    prior = prior_for("pendulums", kernel=jg.RBF(lengthscale=0.7, variance=3))
    assert_same_posterior(prior, covariance)


def test_a_controllable_system_gets_the_prior_of_parametrize():
    A, kernel = jg.operators.divergence((x, y)), jg.Matern(2.5) + jg.Linear()
    ours = jg.solutions(A, [(0, 1), (0, 1)], kernel=kernel, mean=[1, 2])
    plain = jg.GP(kernel, jg.parametrize(A), mean=[1, 2])
    assert jax.tree.structure(ours) == jax.tree.structure(plain)
    assert jax.tree.leaves(jax.tree.map(np.array_equal, ours, plain)) == [True] * 4


def test_stokes_flow_has_one_prior_in_any_unit_of_length():
    def velocity_covariance(unit):
        kernel, system = jg.RBF(lengthscale=unit, variance=unit**4), SYSTEMS["Stokes"]
        options = {"kernel": kernel, "params": system.params, "num_nodes": 2}
        prior = jg.solutions(system.rows, [(0, unit)] * 2, **options)
        return prior.pushforward([[1, 0, 0], [0, 1, 0]]).covariance(unit * abs(points(2)))

    assert_close(velocity_covariance(1e-5), velocity_covariance(1.0))


def test_a_hole_keeps_the_column_of_its_flux_under_a_kernel_of_its_own():
    prior = prior_for("Stokes", holes=[((0, 0), 0.1)])
    r_squared = x**2 + y**2
    source = prior.operator.apply([0, 0, r_squared * sp.log(r_squared) / 8])
    assert sp.simplify(source - sp.Matrix([x, y, 0]) / r_squared).is_zero_matrix
    assert len(prior.kernel) == 3


def test_the_mean_carries_a_source():
    dx, dt = jg.partials(x, t)
    prior = prior_for("heat", mean=-(x**2) / k)
    mean, variance = prior.pushforward(dt - k * dx**2).predict(points(3))
    assert_close(mean, np.full((3, 1), 2.0))
    assert not variance.any()


def test_an_operator_that_does_not_cancel_gains_no_denominator():
    dx, dt = jg.partials(x, t)
    prior = jg.solutions(dt + c * dx, [(0, 1), (0, 1)], params={c: 1})
    assert prior.pushforward(dx).operator == dx
    assert prior.pushforward(x * dt * (dt + c * dx) + 1).operator == 1
