"""`fit` with `Splines`: the rounds, variances that vary, and spurious vectors."""

import jax
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import jaxgp as jg
from jaxgp._fitting._dense._spurious import suspects
from tests.solvers.sparse import dense_splines as dense

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("error::UserWarning")]

x, y, a, b = sp.symbols("x y a b")
dx, dy = jg.partials(x, y)
LINE = jg.operators.identity([x])
GRID = dense.grid(np.linspace(0, 3, 45), np.linspace(0, 2, 30))


def base(X):
    return np.c_[1 + np.sin(X[:, 0]) * np.cos(X[:, 1]), -np.cos(X[:, 0]) * np.sin(X[:, 1])]


def noise(seed, correlation=0.0):
    roots = [
        np.linalg.cholesky(correlation ** abs(np.subtract.outer(*[range(n)] * 2))) for n in (45, 30)
    ]
    return np.kron(*roots) @ np.random.default_rng(seed).normal(size=GRID.shape)


def fitted(Y, **options):
    """All of these share one program."""
    readings = jg.Observations(GRID, Y, noise_correlation=None)
    prior = jg.flow((x, y), like=readings, kernel=jg.Splines(spacing=0.1), through_plane=True)
    return jg.fit(prior, readings, local=True, **options)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_a_local_fit_that_is_cut_short_has_not_converged():
    with pytest.warns(UserWarning, match="Raise steps"):
        assert not fitted(base(GRID) + 0.05 * noise(0), steps=3).converged


@pytest.fixture(scope="module")
def clean():
    return fitted(base(GRID) + 0.02 * noise(0), outliers=True)


def test_a_clean_field_keeps_its_rows_and_its_band_holds(clean):
    mean, variance = clean.posterior.predict(GRID)
    assert rms(mean - base(GRID)) < 0.005 and not clean.outliers[0].any()
    assert np.mean(abs(mean - base(GRID)) < 1.96 * np.sqrt(variance)) > 0.9
    assert clean.observations[0].noise_variance.shape == GRID.shape
    assert clean.observations[0].noise_correlation < 0.05


def test_the_result_is_its_own_prior_given_its_own_observations(clean, tmp_path):
    expected = clean.posterior.predict(GRID)
    again = clean.prior.condition(*clean.observations).predict(GRID)
    assert_allclose(again, expected, rtol=1e-6, atol=1e-10)
    with pytest.warns(UserWarning, match="nothing to average"):
        jg.save(tmp_path / "fit.jaxgp", clean.averaged())
    assert_allclose(jg.load(tmp_path / "fit.jaxgp").predict(GRID), expected, rtol=1e-12)


@pytest.mark.parametrize("side", [1, 4, 7])
@pytest.mark.parametrize("scatter", [0.02, 1.0])
def test_patches_of_spurious_vectors_are_found(side, scatter):
    Y, is_bad = base(GRID) + 0.02 * noise(0), np.zeros((45, 30), bool)
    is_bad[20 : 20 + side, 9 : 9 + side] = is_bad[:side, -side:] = True
    is_bad = is_bad.ravel()
    Y[is_bad] = (-2, 3) + scatter * noise(1)[is_bad]
    result = fitted(Y, outliers=True)
    assert (result.outliers[0] == is_bad).all()
    assert np.isnan(result.observations[0].Y[is_bad]).all()
    assert rms((result.posterior.mean(GRID) - base(GRID))[~is_bad]) < 0.005


def test_correlated_noise_is_learned_and_the_band_holds():
    result = fitted(base(GRID) + 0.02 * noise(2, 0.6))
    assert abs(result.observations[0].noise_correlation - 0.6) < 0.05
    mean, variance = result.posterior.predict(GRID)
    assert np.mean(abs(mean - base(GRID)) < 1.96 * np.sqrt(variance)) > 0.9


def test_noise_and_roughness_follow_a_jet_and_its_rows_stay():
    jet = np.c_[np.exp(-(((GRID[:, 1] - 0.5) / 0.15) ** 2)), 0 * GRID[:, 0]]
    deviation = np.where(GRID[:, :1] < 1.5, 0.01, 0.05)
    result = fitted(1 + jet + deviation * noise(3), outliers=True)
    learned = np.sqrt(result.observations[0].noise_variance) / deviation
    assert_allclose(np.median(learned[GRID[:, 0] < 0.8]), 1, atol=0.3)
    assert_allclose(np.median(learned[GRID[:, 0] > 2.2]), 1, atol=0.15)
    assert result.outliers[0].sum() <= 2
    # One roughness would leave as much noise in the still stream as in the jet.
    variance = result.posterior.pushforward([[-dy, dx]]).variance([(2.2, 0.5), (2.2, 1.5)])
    assert variance[1] < variance[0] / 2


def test_a_source_is_followed_through_the_plane():
    source = 0.3 * (GRID - 1) * np.exp(-((GRID - 1) ** 2).sum(axis=1, keepdims=True))
    result = fitted(base(GRID) + source + 0.02 * noise(4))
    assert rms(result.posterior.mean(GRID) - base(GRID) - source) < 0.007


def test_a_second_field_on_the_grid_compiles_nothing(clean, caplog):
    Y = 2 * base(GRID) + 0.02 * noise(5)
    Y[:100] = np.nan
    with jax.log_compiles():
        fitted(Y, outliers=True)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize("origin", [0, 5e6])
def test_a_uniform_fit_reaches_the_maximum_that_numpy_finds(origin):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 8, (150, 1))
    Y = 40 + 3 * t + np.sin(2 * t) + rng.normal(0, 0.1, t.shape)
    kernel = jg.Splines([(origin, origin + 8)], 0.25)
    prior = jg.GP(kernel, LINE, mean=a + b * x, params={a: 0, b: 0})
    result = jg.fit(prior, jg.Observations(origin + t, Y))
    basis = dense.basis(t, [(0, 8)], (32,), 3, (0,))
    unit = basis @ np.linalg.solve(dense.precision((32,), 3, 3, 1.0), basis.T)

    def loss(logs):
        covariance, trend = np.exp(logs[0]) * unit + np.exp(logs[1]) * np.eye(150), np.c_[t**0, t]
        pull = np.linalg.solve(covariance, trend).T
        return -dense.log_density(
            covariance, (Y - trend @ np.linalg.solve(pull @ trend, pull @ Y))[:, 0]
        )

    best = minimize(loss, [5.0, -4.0], method="Nelder-Mead")
    assert result.converged and abs(result.log_marginal_likelihood + best.fun) < 0.2
    assert_allclose(result.observations[0].noise_variance, np.exp(best.x[1]), rtol=0.03)
    assert_allclose(
        result.prior.log_marginal_likelihood(*result.observations),
        result.log_marginal_likelihood,
        atol=1e-5,
    )


def test_a_wall_is_learned_and_averaged_over():
    rng, end = np.random.default_rng(1), sp.Symbol("end")
    t = rng.uniform(0, 2, 400)
    prior = jg.GP(jg.Splines([(0, 2)], 0.2), jg.dirichlet(end - x, [x]), params={end: 1.6})
    result = jg.fit(prior, jg.Observations(t, (1.5 - t) * (2 + t) + rng.normal(0, 0.02, 400)))
    intervals = result.averaged().intervals
    assert intervals["end"][0] < 1.5 < intervals["end"][1] < intervals["end"][0] + 0.02
    assert intervals["noise[0]"][0] < 4e-4 < intervals["noise[0]"][1]


def test_coarse_knots_are_reported():
    t = np.linspace(0, 8, 150)
    prior = jg.GP(jg.Splines(spacing=1.0), LINE)
    with pytest.warns(UserWarning, match=r"limits the detail.*Splines\(spacing=0.5\)"):
        jg.fit(prior, jg.Observations(t, np.sin(2 * t) + 0.001 * noise(0)[:150, 0]))


def test_noise_varies_with_any_kernel():
    rng, t = np.random.default_rng(0), np.linspace(0, 6, 90)
    deviation = np.where(t < 3, 0.01, 0.2)
    readings = jg.Observations(t, np.sin(t) + deviation * rng.normal(size=90))
    result = jg.fit(jg.GP(jg.RBF(), LINE), readings, local=True)
    learned = np.sqrt(result.observations[0].noise_variance[:, 0])
    assert learned[10] < 0.5 * learned[80] and 0.13 < learned[80] < 0.3
    assert set(result.averaged().intervals) == {"kernel.lengthscale", "kernel.variance"}


def test_the_dense_solver_learns_a_correlation(tmp_path):
    t = np.linspace(0, 6, 90)
    root = np.linalg.cholesky(0.6 ** abs(np.subtract.outer(range(90), range(90))))
    Y = np.sin(t) + 0.05 * root @ np.random.default_rng(0).normal(size=90)
    result = jg.fit(jg.GP(jg.RBF(), LINE), jg.Observations(t, Y, noise_correlation=None))
    jg.save(tmp_path / "fit.jaxgp", result)
    low, high = jg.load(tmp_path / "fit.jaxgp").averaged().intervals["noise_correlation[0]"]
    assert 0.3 < low < 0.6 < high < 1 and low < result.observations[0].noise_correlation < high


def test_vectors_stuck_at_zero_in_a_steep_jet_go_and_the_still_rim_stays():
    i, j = np.indices((45, 30)).reshape(2, -1)
    profile = np.interp(j, [0, 20, 23, 24, 25, 26, 27], [0.2, 0.6, 1.4, 2.2, 3.5, 5, 0])
    Y = np.c_[profile, 0 * profile] + np.where(j > 20, 0.3, 0.03)[:, None] * (j < 27)[
        :, None
    ] * noise(6)
    is_stuck = np.isin(i, (20, 21)) & np.isin(j, (24, 25))
    Y[is_stuck] = 0.01 * noise(7)[is_stuck]
    (marks,) = fitted(Y, outliers=True).outliers
    assert marks[is_stuck].all() and marks[~is_stuck].sum() <= 2
    # Gaps cut the rim into small pieces, which are at rest too.
    Y[(j >= 27) & (i % 9 < 2)] = np.nan
    stuck = suspects(np.c_[i, j], Y).stuck
    assert stuck[is_stuck].all() and not stuck[j >= 27].any()
