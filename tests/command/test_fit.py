"""The command on a few readings. Those with walls are in examples/test_own_table.py."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxgp as jg
from jaxgp._command import _outputs
from tests.command.flows import cells, error_of, measured
from tests.scripts import figure_after


def test_every_output_holds_the_flow_with_its_units(run):
    xr = pytest.importorskip("xarray")
    table = measured().assign(mask=0)
    table.loc[5, "mask"], table.loc[40, "u"] = 1, 4.0
    table.set_axis(["x [mm]", "y [mm]", "U [m/s]", "V [m/s]", "mask"], axis=1).to_csv("a.csv")
    said = run("a.csv", "--format", "nc")
    assert "Warning" not in said
    assert "Model: plane flow" in said
    assert "Vorticity: dv/dx - du/dy, in 1/s; in the grid's CSV file, in (m/s)/mm" in said

    grid = pd.read_csv("a_fit.csv")
    assert list(grid)[4:] == ["U [m/s]_deviation", "V [m/s]_deviation", "vorticity"]
    assert len(grid) == 1600
    assert error_of(grid) < 0.012
    curl = 2 * np.sin(grid["x [mm]"]) * np.sin(grid["y [mm]"])
    assert np.median(abs(grid.vorticity - curl)) < 0.1

    rows = pd.read_csv("a_fit_vectors.csv")
    np.testing.assert_allclose(rows.iloc[:, :2], table[["x", "y"]])
    assert rows.reason.dropna().to_dict() == {5: "flagged", 40: "outlier"}
    np.testing.assert_allclose(rows["U [m/s]_residual"][6:], (table.u - rows["U [m/s]"])[6:], 1e-6)
    miss = rows["vorticity [1/s]"] - 2000 * np.sin(table.x) * np.sin(table.y)
    assert 0.3 < np.std(miss / rows["vorticity_deviation [1/s]"]) < 1.5

    with xr.open_dataset("a_fit.nc") as file:
        assert (file.u.dims, file.u.shape) == (("y", "x"), (9, 12))
        assert (file.x.units, file.v_deviation.units, file.vorticity.units) == ("mm", "m/s", "1/s")
        at_rows = file.sel(x=table.x.to_xarray(), y=table.y.to_xarray(), method="nearest")
        np.testing.assert_allclose(at_rows.v, rows["V [m/s]"], atol=1e-9)
        np.testing.assert_array_equal(np.flatnonzero(at_rows.filled), [5, 40])


def test_paraview_gets_a_plane_of_x_and_z_as_one(run):
    vtk = pytest.importorskip("vtk")
    measured().rename(columns={"y": "z", "v": "w"}).assign(y=3, v=0).to_csv("a.csv")
    assert "dw/dx - du/dz" in run("a.csv", "--format", "vtk", "--no-picture", "--plane")
    assert not Path("a_fit.png").exists()
    reader = vtk.vtkXMLRectilinearGridReader()
    reader.SetFileName("a_fit.vtr")
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetExtent() == (0, 11, 0, 0, 0, 8)
    x, _, z = np.transpose([grid.GetPoint(i) for i in range(108)])
    u, v, w = np.transpose(
        [grid.GetPointData().GetArray("velocity").GetTuple(i) for i in range(108)]
    )
    np.testing.assert_allclose([u, w], cells(x, z), atol=0.05)
    assert not v.any()


def test_image_coordinates_are_noticed_and_the_remedy_works(run):
    measured().eval("v = -v").to_csv("a.csv")
    said = run("a.csv", "--no-picture")
    assert re.search("Flipping the sign of 'v'.*--velocity u -v.*--position x -y.*'u'", said)
    assert "Warning" not in run("a.csv", "--no-picture", "--velocity", "u", "-v")
    assert error_of(pd.read_csv("a_fit.csv")) < 0.012


def stretched_vortex(x, y):
    swirl = -np.expm1(-(x**2 + y**2)) / (x**2 + y**2)
    return -y * swirl - 0.15 * x, x * swirl - 0.15 * y, np.exp(-(x**2 + y**2)) / 2


@pytest.mark.slow
def test_a_plane_through_a_stretched_vortex(run):
    xr = pytest.importorskip("xarray")
    table = measured(stretched_vortex, (12, 12), [(-2, 2)] * 2, 0.01).assign(z=0.5)
    table.to_csv("a.csv")
    for components in ("uvw", "uv"):
        said = run("a.csv", "--velocity", *components, "--format", "nc")
        assert "Warning" not in said
        assert 45 < figure_after("through-plane flow; the divergence is", said) < 60
        grid = pd.read_csv("a_fit.csv")
        truth = np.transpose(stretched_vortex(grid.x, grid.y))[:, : len(components)]
        assert np.sqrt(np.mean((grid[[*components]].to_numpy() - truth) ** 2)) < 0.01
        with xr.open_dataset("a_fit.nc") as file:
            for name, values in zip(components, stretched_vortex(file.x, file.y), strict=False):
                assert abs(file[name] - values).max() < 0.04


@pytest.mark.slow
def test_each_component_in_space_is_tried(run):
    x, y, z = np.random.default_rng(0).uniform(0, 2, (3, 60))
    u, v, w = np.sin(x) * np.cos(z), 0.3 * x, -np.cos(x) * np.sin(z) + 0.5 * y
    table = pd.DataFrame({"x": x, "y": y, "z": z, "u": u + y, "v": v - y, "w": -(w + z)})
    (table + np.random.default_rng(1).normal(0, 0.01, table.shape)).to_csv("a.csv")
    assert "--velocity u v -w, or else --position x y -z" in run("a.csv", "--resolution", 5)


def test_known_uncertainties_weigh_the_readings(run):
    table = measured(noise=np.tile([0.002, 0.2], 54)).assign(s=np.tile([0.002, 0.2], 54))
    table.to_csv("a.csv")
    run("a.csv", "--uncertainty", "s", "--plane", "--no-picture")
    assert error_of(pd.read_csv("a_fit.csv")) < 0.01


def test_a_series_goes_in_order_and_past_a_bad_frame(run, capsys):
    xr = pytest.importorskip("xarray")
    gusts = {1: 0.0, 2: 1.0, 10: -1.0}
    for number, gust in gusts.items():
        (measured(seed=number) + np.array([0, 0, gust, -gust / 2])).to_csv(f"f{number}.csv")
    Path("f3.csv").write_text("x,y,u,v\n0,0,1,oops\n")
    with pytest.raises(SystemExit, match=r"1 of 4 frames were skipped: f3\.csv"):
        run("f1.csv", "f10.csv", "f2.csv", "f3.csv", "--output", "s", "--format", "nc", "vtk")
    assert "Skipped: f3.csv: Line 2 has 'oops'" in capsys.readouterr().out

    assert error_of(pd.read_csv("s_f1.csv")) < 0.012
    mean = pd.read_csv("s.csv")
    assert error_of(mean) < 0.01
    stresses = mean[["stress_uu", "stress_vv", "stress_uv"]].mean()
    np.testing.assert_allclose(stresses, [1, 0.25, -0.5], atol=0.02)
    with xr.open_dataset("s.nc") as file:
        assert file.source.values.tolist() == ["f1", "f2", "f10"]
        np.testing.assert_allclose((file.u - file.mean_u).mean(["x", "y"]), [0, 1, -1], atol=0.01)
        expected = file.u.var("frame", ddof=1) + (file.u_deviation**2).mean("frame")
        np.testing.assert_allclose(file.stress_uu, expected)
    assert re.findall(r"s_f(\d+)\.vtr", Path("s.pvd").read_text()) == ["1", "2", "10"]


def test_an_interrupt_after_the_fit_keeps_it(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(_outputs, "estimate", interrupt)
    measured().to_csv("a.csv")
    with pytest.raises(SystemExit, match="130"):
        run("a.csv", "--plane")
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "a_fit.jaxgp"]
    np.testing.assert_allclose(jg.load("a_fit.jaxgp").mean([1.0, 1.0]), cells(1, 1), atol=0.03)
