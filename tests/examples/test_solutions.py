"""`solutions` on measurements, against a separate dense implementation's scores and handbooks."""

import numpy as np
import pytest

from examples import magnetic, plate
from tests.scripts import figure_after, run_example

pytestmark = pytest.mark.optimised


@pytest.mark.slow
def test_rod(data, tmp_path, capsys):
    found = run_example("rod", f"{data}/rod.csv", "--picture", tmp_path / "rod.png")
    output = capsys.readouterr().out
    assert figure_after("heat equation: RMSE", output) < figure_after("unconstrained: RMSE", output)
    # The separate implementation's median is 63 mm²/s.
    low, high = found["averaged"].intervals["diffusivity"]
    assert 50 < low < 63 < high < 75


@pytest.mark.slow
def test_plate(data):
    rows = plate.read(f"{data}/plate.csv")
    _, (alone, with_rim) = plate.study(plate.ELASTIC, *rows, seed=0)
    assert alone[1] <= 1.15 * 0.46
    # Heywood's formula for a hole of 8 mm in a strip of 20 mm under 106 MPa.
    expected = 106 * (2 + 0.6**3) / 0.6
    stresses, bands = np.reshape(with_rim[2:], (2, 2)).T
    assert stresses == pytest.approx([expected] * 2, rel=0.2)
    assert bands.max() < 0.2 * min(alone[3::2])


@pytest.mark.slow
def test_magnetic(data):
    result, error = magnetic.fit_maxwell(f"{data}/dataSet14.mat")
    assert error <= 1.15 * 0.0264
    # The steel lies in the floor.
    assert result.prior.kernel.faces[2, 0] > 10 * result.prior.kernel.faces[2, 1]
