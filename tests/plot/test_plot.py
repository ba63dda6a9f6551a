"""What the pictures hold."""

import sys

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from matplotlib.quiver import Quiver

import jaxgp as jg
from jaxgp.plot._view import View
from tests.oracles import assert_close
from tests.small_models import (
    DISC,
    DISC_FLOW,
    LINE,
    PLANE,
    ROTATED_GRADIENT,
    points,
    swirl,
    x,
    y,
    z,
)

X = points(8)
BOUNDS = [(-1.2, 1.2), (-1.1, 1.1)]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def posterior():
    return jg.GP(jg.RBF(), DISC_FLOW).condition(jg.Observations(X, swirl(X), noise_variance=0.01))


def test_band_spans_two_deviations_inside_the_wall():
    prior = jg.GP(jg.RBF(), LINE * x, mean=1)
    ax = jg.plot.band(prior, (-1, 3), wall=x > 0, resolution=5)
    assert ax.lines[0].get_ydata().tolist() == [None, 1, 1, 1, 1]
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (-5, 7)


@pytest.mark.parametrize("wall", [DISC, -DISC, DISC > 0, [x**2 + y**2 <= 1, x < 5]])
def test_arrows_show_the_mean_inside_and_the_readings_at_one_scale(posterior, wall):
    _, given = plt.subplots()
    ax = jg.plot.arrows(posterior, BOUNDS, wall=wall, resolution=9, ax=given)
    assert ax is given
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    field, readings = (c for c in ax.collections if isinstance(c, Quiver))
    inside = (field.XY**2).sum(axis=1) < 1
    assert (field.Umask == ~inside).all()
    assert_close(np.stack([field.U, field.V], axis=1)[inside], posterior.mean(field.XY[inside]))
    assert_close(np.stack([readings.U, readings.V], axis=1), swirl(X))
    assert field.scale == readings.scale
    assert field.get_cmap().name == "viridis"


def test_streamlines_stay_inside(posterior):
    ax = jg.plot.streamlines(posterior, BOUNDS, wall=DISC, resolution=60)
    vertices = np.concatenate(ax.collections[0].get_segments())
    assert 0.8 < np.linalg.norm(vertices, axis=1).max() < 1.02


def test_deviation_map(posterior):
    ax = jg.plot.deviation(posterior, BOUNDS, wall=DISC, component=1, resolution=5)
    shown = ax.collections[0].get_array()
    assert shown.mask[0].all()
    assert shown[2, 3] == pytest.approx(float(posterior.variance([0.6, 0])[1]) ** 0.5)


def test_section_of_a_field_in_space():
    prior = jg.GP(jg.RBF(), jg.operators.identity((x, y, z), 3), mean=[x, y, 2 * z])
    ax = jg.plot.section(prior, [(0, 2), (0, 3)], at={"y": 3}, resolution=3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")
    assert ax.collections[0].get_array()[-1, -1] == pytest.approx(7)
    assert_close(ax.collections[1].V, 2 * ax.collections[1].Y)


def test_components_are_chosen_and_named():
    prior = jg.GP(jg.RBF(), jg.operators.identity((z, x, y), 3), mean=[x, y, 7])
    for components, expected, label in (
        (None, lambda at: [at.Y, 7 + 0 * at.Y], "components 1 and 2"),
        ((0, 1), lambda at: [at.X, at.Y], "components 0 and 1"),
    ):
        ax = jg.plot.arrows(prior, BOUNDS, at={z: 0}, components=components, resolution=3)
        drawn = ax.collections[0]
        assert_close(np.array([drawn.U, drawn.V]), np.array(expected(drawn)))
        assert label in drawn.colorbar.ax.get_ylabel()
    # The field (x, y) flows straight out from the origin.
    ax = jg.plot.streamlines(prior, BOUNDS, at={z: 0}, components=(0, 1), resolution=3)
    for line in ax.collections[0].get_segments():
        assert abs(np.linalg.det(line[[0, -1]])) < 1e-3


def test_streamlines_in_float32():
    with jax.enable_x64(False):
        prior = jg.GP(jg.RBF(), ROTATED_GRADIENT, mean=[1, 0])
        ax = jg.plot.streamlines(prior, [(-3, 3), (-2.1, 2.1)])
    assert ax.collections[0].get_segments()


def test_a_flow_brings_its_walls_and_shows_them_whole():
    square, plate = [(1, 0), (2, 0), (2, 1), (1, 1), (1, 0)], [(-0.3, 0), (0.3, 0.1)]
    prior = jg.flow((x, y), [square, plate, y > -1], like=jg.Observations(X, swirl(X)))
    view = View(prior, 2, None, None, None)
    assert (view.bounds[:, 0] < [-0.6, -1]).all()
    assert (view.bounds[:, 1] > [2, 1]).all()
    grid = np.meshgrid([0.0, 1.5], [-1.1, 0.5])
    assert view.evaluate(np.ones_like, grid).mask[..., 0].tolist() == [[True, True], [False, True]]
    ax, grid = plt.subplots()[1], view.grid(50)
    view.walls.draw(ax, grid, view.points(grid))
    for line, given in zip(ax.lines, (square, plate), strict=True):
        np.testing.assert_allclose(line.get_xydata(), given, atol=1e-12)
    floor = ax.collections[1].get_paths()[0].vertices
    np.testing.assert_allclose(floor[:, 1], -1)


@pytest.fixture(scope="module")
def cleaned():
    X = points(30)
    Y = np.sin(2 * X[:, 0]) + 0.01 * np.random.default_rng(0).normal(size=30)
    Y[7] += 3
    readings = jg.Observations(X, Y, noise_variance=1e-4)
    prior = jg.GP(jg.RBF(), PLANE)
    return X, jg.fit(prior, readings, outliers=True, restarts=0, fixed="kernel")


def test_a_map_of_an_average_marks_the_outliers(cleaned):
    X, result = cleaned
    averaged = result.averaged(4)
    for process, source in ((result, result.posterior), (averaged, averaged)):
        ax = jg.plot.deviation(process, BOUNDS, resolution=3)
        kept, left_out = ax.lines
        assert_close(left_out.get_xydata(), X[[7]])
        assert len(kept.get_xydata()) == 29
        expected = float(source.variance(np.zeros((9, 2)))[0, 0]) ** 0.5
        assert ax.collections[0].get_array()[1, 1] == pytest.approx(expected)


def test_residuals_are_in_deviations(cleaned):
    _, result = cleaned
    dots, left_out = jg.plot.residuals(result).lines
    (scores,) = result.posterior.leave_one_out()
    errors = np.asarray(result.observations[0].Y) - np.asarray(scores.mean)[:, 0]
    np.testing.assert_allclose(dots.get_ydata(), errors / np.sqrt(scores.variance)[:, 0])
    assert left_out.get_xdata().tolist() == [7]


def test_history_and_the_default_bounds_of_a_fit():
    result = jg.fit(jg.GP(jg.RBF(), LINE), jg.Observations(X[:, 0], X[:, 0] ** 2), restarts=0)
    shown = jg.plot.history(result).lines[0].get_ydata()
    assert shown[-1] == pytest.approx(float(result.log_marginal_likelihood))
    assert len(shown) < len(result.history)
    low, high = jg.plot.band(result).get_xlim()
    assert X[:, 0].min() - 0.1 < low < X[:, 0].min() < X[:, 0].max() < high


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda gp: jg.plot.deviation(gp), "Pass bounds"),
        (lambda gp: jg.plot.band(gp, (0, 1)), "at="),
        (lambda gp: jg.plot.arrows(gp, BOUNDS), "no vector"),
        (lambda gp: jg.plot.section(gp, BOUNDS, component=1), "below 1"),
        (lambda gp: jg.plot.section(gp, BOUNDS, wall=x > 9), "inside the wall"),
        (lambda gp: jg.plot.section(gp, BOUNDS, wall=x), "inequality"),
        (lambda gp: jg.plot.section(gp, BOUNDS, wall=x > sp.Symbol("a")), "'a'"),
        (lambda gp: jg.plot.arrows(gp, BOUNDS, components=(0, 1)), "two different numbers"),
        (lambda gp: jg.plot.residuals(gp), "takes a Posterior"),
        (lambda gp: jg.plot.history(gp), "result"),
    ],
)
def test_mistakes(draw, message):
    with pytest.raises(jg.JaxGPError, match=message):
        draw(jg.GP(jg.RBF(), PLANE))


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"jaxgp\[plot\]"):
        jg.plot.band(jg.GP(jg.RBF(), LINE), (0, 1))
