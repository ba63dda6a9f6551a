"""The examples on measurements, against a separate dense implementation's scores."""

import pytest

import jaxgp as jg
from examples import magnetic
from tests.scripts import figure_after, run_example

pytestmark = pytest.mark.optimised


@pytest.mark.slow
def test_magnetic(data, tmp_path, capsys):
    found = run_example("magnetic", f"{data}/dataSet14.mat", "--picture", tmp_path / "field.png")
    assert found["result"].log_marginal_likelihood == pytest.approx(2719.2, abs=0.05)
    assert found["baseline"].log_marginal_likelihood == pytest.approx(2704.314, abs=0.05)
    assert figure_after("curl-free: RMSE", capsys.readouterr().out) <= 0.038


@pytest.mark.slow
def test_magnetic_with_a_matern_kernel(data):
    result, _ = magnetic.fit_survey(f"{data}/dataSet14.mat", jg.Matern(2.5), magnetic.CURL_FREE)
    assert result.log_marginal_likelihood == pytest.approx(2861.801, abs=0.05)


@pytest.mark.slow
def test_all_magnetic_readings(data):
    path = f"{data}/dataSet14.mat"
    result, error = magnetic.fit_survey(path, jg.RBF(), magnetic.CURL_FREE, everything=True)
    assert result.converged
    assert error <= 0.0175


def test_gulf(data, tmp_path):
    files = (f"{data}/gulfdata_{part}.csv" for part in ("train", "test"))
    results = run_example("gulf", *files, "--picture", tmp_path / "gulf.png")["results"]
    likelihoods = [result.log_marginal_likelihood for result in results.values()]
    assert likelihoods == pytest.approx([29.767, 28.612, 25.444], abs=0.05)
