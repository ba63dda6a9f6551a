"""Grids, masks, statistics and messages, without a fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

import jaxgp as jg
from jaxgp._command._arguments import command_parser, parse
from jaxgp._command._domain import Domain
from jaxgp._command._fitter import _model
from jaxgp._command._frames import in_natural_order
from jaxgp._command._lattice import Lattice
from jaxgp._command._messages import in_command_terms
from jaxgp._command._model import Measured
from jaxgp._command._naming import Naming
from jaxgp._command._picture import Canvas
from jaxgp._command._statistics import Statistics
from jaxgp._fitting import _outliers
from jaxgp._fitting._dense import _fit
from jaxgp._fitting._fit import _NOT_CONVERGED
from jaxgp._reading._units import gradient_unit
from tests.command.flows import cells, measured

GRID = Lattice.spanning(np.array([[0, 39], [0, 29]]), np.array([40, 30]))


@pytest.fixture
def settle(tmp_path):
    """The vectors, the domain and the options for a table."""

    def settle(table, **columns):
        table.to_csv(tmp_path / "t.csv")
        vectors = jg.read_vectors(tmp_path / "t.csv", **columns)
        options = parse(command_parser(), ["fit", "t.csv"])
        return vectors, Domain.of(vectors, options), options

    return settle


def test_the_formula_of_the_vorticity_follows_the_columns(settle):
    assert settle(measured(), position=["y", "x"])[1].naming.curl == "du/dy - dv/dx"


@pytest.mark.parametrize(
    ("shape", "jitter", "is_dense", "correlation"),
    [((25, 20), 0, True, None), ((18, 16), 0, False, None), ((25, 20), 0.05, False, 0)],
)
def test_a_small_piv_grid_may_share_its_noise(settle, shape, jitter, is_dense, correlation):
    table = measured(shape=shape)
    table[["x", "y"]] += np.random.default_rng(0).normal(0, jitter, (len(table), 2))
    vectors, domain, options = settle(table)
    model = _model(Measured(vectors.X, vectors.Y), domain, options)
    assert (model.splines is not None, model.noise_correlation) == (is_dense, correlation)


def test_a_masked_area_is_blank_and_sets_no_colour_scale(settle):
    table = measured(shape=(45, 30)).eval("mask = (x - 1.5)**2 + (y - 1)**2 < 0.25")
    vectors, domain, _ = settle(table)
    canvas = Canvas.of(domain, domain.grid.bounds)
    points = canvas.lattice.points
    is_masked = domain.is_masked(
        canvas.lattice, vectors.X[~table["mask"]], np.zeros(len(points), bool)
    )
    values = np.array(cells(*points.T)) + 100 * (np.hypot(*(points - [1.5, 1]).T) < 0.4)
    fields = dict(zip(["u", "v", "u_deviation", "v_deviation"], [*values, *values], strict=True))
    figure = canvas.frame(
        fields | {"vorticity": values[1], "masked": is_masked}, vectors, vectors.Y
    )
    assert all(ax.images[0].norm.vmax < 2.1 for ax in figure.axes[:3])
    FigureCanvasAgg(figure).draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]
    for ax in figure.axes[:3]:
        (i, j), (k, m) = ax.transData.transform([(1.5, 1), (0.9, 0.2)]).astype(int)
        assert pixels[j, i].min() == 255 > pixels[m, k].min()


def test_files_are_ordered_as_by_a_person():
    ordered = ["a2.vec", "A10.vec", "b1/9.vec", "b1/010.vec"]
    assert in_natural_order(sorted(ordered)) == ordered


def test_the_inputs_grid_is_found_despite_holes_and_uneven_steps():
    assert Lattice.of(GRID.points[GRID.points[:, 0] != 7][::-1]).shape == (40, 30)
    assert Lattice.of(GRID.points**2).shape == (40, 30)
    assert Lattice.of(np.random.default_rng(0).uniform(size=(500, 2)).round(2)) is None


def test_a_large_gap_is_masked_and_a_small_one_is_only_filled():
    large, small = (np.hypot(*(GRID.points - c).T) < r for c, r in (([12, 15], 6), ([30, 15], 2)))
    X = GRID.points[~(large | small)]
    np.testing.assert_array_equal(GRID.is_filled_in(X), large | small)
    np.testing.assert_array_equal(GRID.is_in_large_gap(X, GRID, np.ones(1200, bool)), large)


@pytest.mark.parametrize(("side", "is_large"), [(5, False), (6, True), (7, True)])
@pytest.mark.parametrize("counts", [(40, 30), (40, 40), (157, 117)])
def test_every_lattice_finds_the_same_gaps(side, is_large, counts):
    X = GRID.points[~((GRID.points >= 10) & (GRID.points < 10 + side)).all(axis=1)]
    lattice = Lattice.spanning(GRID.bounds, np.array(counts))
    assert lattice.is_in_large_gap(X, GRID, np.ones(np.prod(counts), bool)).any() == is_large


def test_the_noise_floor_is_the_stress_of_a_steady_flow():
    rng = np.random.default_rng(0)
    sums = Statistics(Naming(["x", "y"], ["u", "v"], {}, "", "", "", 1), 500)
    for _ in range(10):
        fields = {name: rng.normal(1, 0.1, 500) for name in ("u", "v", "vorticity")}
        fields |= {f"{name}_deviation": np.full(500, 0.1) for name in fields}
        sums.add(fields | {"covariance_uv": np.zeros(500), "masked": np.zeros(500, bool)})
    assert sums.noise_floor() == pytest.approx(sums.fields()["stress_uu"].mean(), rel=0.05)


@settings(max_examples=20)
@given(seed=st.integers(0, 99), count=st.integers(3, 9), offset=st.sampled_from([0, 1e7]))
def test_stresses_are_the_covariance_of_the_frames_plus_the_posteriors(seed, count, offset):
    u, v = offset + np.random.default_rng(seed).normal(size=(2, count))
    sums = Statistics(Naming(["x", "y"], ["u", "v"], {}, "", "", "", 1), 2)
    for frame in range(count):
        fields = {"u": u[frame], "v": v[frame], "vorticity": 0, "covariance_uv": 0.01}
        fields |= {"u_deviation": 0.2, "v_deviation": 0.3, "vorticity_deviation": 1}
        is_masked = np.array([False, frame == 0])
        sums.add(
            {name: np.full(2, value) for name, value in fields.items()} | {"masked": is_masked}
        )
    found = sums.fields()
    for point in (0, 1):
        expected = np.cov(u[point:], v[point:]) + np.array([[0.04, 0.01], [0.01, 0.09]])
        stresses = [found[f"stress_{name}"][point] for name in ("uu", "uv", "uv", "vv")]
        np.testing.assert_allclose(stresses, expected.ravel(), atol=1e-7)
        np.testing.assert_allclose(found["v"][point], v[point:].mean())


def test_a_point_that_most_frames_mask_is_masked_in_the_series():
    sums = Statistics(Naming(["x", "y"], ["u", "v"], {}, "", "", "", 1), 2)
    names = ["u", "v", "vorticity", "covariance_uv", "u_deviation", "v_deviation"]
    fields = dict.fromkeys([*names, "vorticity_deviation"], np.ones(2))
    for frame in range(6):
        sums.add(fields | {"masked": np.array([frame > 1, frame > 2])})
    assert sums.fields()["masked"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("length", "speed", "expected"),
    [
        ("mm", "m/s", ("1/s", 1000)),
        ("px", "px", ("1/frame", 1)),
        ("px", "m/s", ("(m/s)/px", 1)),
        ("", "m/s", ("", 1)),
    ],
)
def test_the_unit_of_vorticity(length, speed, expected):
    assert gradient_unit(length, speed) == expected


def test_pythons_remedy_gives_way_to_the_commands():
    said = in_command_terms("The knots are far apart. Pass Splines(spacing=(0.5, 0.4)). Or fixed=.")
    assert said == "The knots are far apart. Pass --spacing 0.5."


@pytest.mark.parametrize("message", [_outliers._TOO_MANY, _fit._TOO_MANY, _NOT_CONVERGED])
def test_the_librarys_warnings_name_an_option(message):
    said = in_command_terms(message)
    assert " --" in said
    assert "_" not in said
