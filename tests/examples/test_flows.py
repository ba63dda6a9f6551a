"""Accuracy on closed forms, and on measured flows against a separate implementation's scores."""

import pytest
import sympy as sp

import jaxgp as jg
from bench import flows
from tests.scripts import figure_after, run_example


def errors(output):
    return [figure_after(f"{name} walls: median RMSE", output) for name in ("with the", "without")]


@pytest.mark.parametrize("name", ["film", "tilted"])
@pytest.mark.slow
def test_on_closed_forms_the_walls_halve_the_error_and_the_bands_hold(name):
    case = flows.CASES[name]()
    fits = list(flows.fits(case, flows.with_walls, 20, seeds=3))
    rival = flows.median_error(flows.fits(case, flows.without_walls, 20, seeds=3))
    assert flows.median_error(fits) <= rival / 2
    assert flows.coverage(case, fits[:1])[0] >= 0.85


@pytest.mark.slow
def test_nozzle(data, tmp_path, capsys):
    run_example("nozzle", f"{data}/nozzle.csv", "--picture", tmp_path / "nozzle.png")
    output = capsys.readouterr().out
    with_wall, without = errors(output)
    assert with_wall <= min(0.019, without / 3.5)
    assert figure_after("flux", output) == pytest.approx(5.21, rel=0.1)


@pytest.mark.slow
def test_hills(data, tmp_path, capsys):
    run_example("hills", f"{data}/hills.csv", "--seeds", 1, "--picture", tmp_path / "hills.png")
    output = capsys.readouterr().out
    with_walls, without = errors(output)
    assert with_walls <= min(0.066, without)
    assert figure_after("flux", output) == pytest.approx(2.0, abs=0.1)


@pytest.mark.slow
def test_wake(data, tmp_path, capsys):
    run_example("wake", f"{data}/wake.csv", "--seeds", 1, "--picture", tmp_path / "wake.png")
    with_wall, without = errors(capsys.readouterr().out)
    assert with_wall <= min(0.55, 1.1 * without)


@pytest.mark.slow
def test_the_nozzle_built_by_hand(data):
    case, prior = flows.nozzle(), flows.nozzle_by_hand()
    result = jg.fit(prior, case.split(20, seed=0)[0])
    assert result.log_marginal_likelihood == pytest.approx(169.77, abs=0.05)
    assert result.prior.params["flux"] == pytest.approx(0.81, abs=0.01)
    along, across = result.posterior.mean([-50.0, 0.0])
    assert along > 0
    assert across == 0
    assert flows.median_error(flows.fits(case, lambda *_: prior, 10)) <= 0.026


@pytest.mark.slow
def test_the_hills_built_by_hand(data):
    x, y, flux = sp.symbols("x y flux")
    width = sp.Symbol("width", positive=True)
    above, below = y - sp.exp(-8 * sp.sin(sp.pi * x / 9) ** 2), 3.036 - y
    P = jg.parametrize([jg.partials(x, y)])
    B = jg.intersect(P, jg.dirichlet([above, below], (x, y), size=2))
    B *= 1 / ((above + width) * (below + width))
    share = jg.profiles.blend(jg.profiles.layer(above, width), jg.profiles.layer(below, width))
    start = {flux: 1, width: 0.1}
    prior = jg.GP(jg.RBF(lengthscale=[1, 1]), B, mean=P.apply([flux * share]), params=start)
    fits = list(flows.fits(flows.hills(), lambda *_: prior, 40))
    assert flows.median_error(fits) <= 0.066
    assert fits[0][0].prior.params["flux"] == pytest.approx(2.0, abs=0.1)
