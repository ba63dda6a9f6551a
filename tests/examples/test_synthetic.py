"""The examples that need no data."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.scripts import figure_after, run_example


def test_double_drop(tmp_path, capsys):
    run_example("double_drop", tmp_path / "flow.png")
    output = capsys.readouterr().out
    assert figure_after("largest divergence:", output) < 1e-11
    assert figure_after("largest speed on the wall:", output) < 1e-13
    assert plt.imread(tmp_path / "flow.png").std() > 0.1


def test_dense(tmp_path, capsys):
    found = run_example("dense", tmp_path / "dense.png")
    output = capsys.readouterr().out
    assert figure_after("vorticity:", output) < 0.2 and figure_after("band:", output) > 0.9
    is_read = ~np.isnan(found["Y"][:, 0])
    assert np.mean((found["result"].outliers[0] == found["is_spurious"])[is_read]) > 0.998


def test_construction(tmp_path):
    run_example("construction", tmp_path / "construction.png")
    assert plt.imread(tmp_path / "construction.png").std() > 0.05


def test_paper_figures(tmp_path):
    run_example("paper_figures", tmp_path / "figures")
    assert [plt.imread(p).std() > 0.05 for p in (tmp_path / "figures").iterdir()] == [True] * 4


def test_sensors_lower_the_variance(capsys):
    run_example("sensors")
    output = capsys.readouterr().out
    assert figure_after("after:", output) < 0.6 * figure_after("before:", output)


@pytest.mark.parametrize("name", ["optax_loop", pytest.param("nuts", marks=pytest.mark.slow)])
def test_other_libraries_find_the_lengthscale(name, capsys):
    run_example(name)
    assert figure_after("lengthscale", capsys.readouterr().out) == pytest.approx(0.7, rel=0.15)
