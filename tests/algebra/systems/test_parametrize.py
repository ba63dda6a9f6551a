"""Verdicts, the form of B, generic terms and the budget."""

import os
import pathlib
import pickle
import subprocess
import sys

import pytest
import sympy as sp

import jaxgp as jg
from jaxgp.algebra._bases import _budget, _groebner
from tests.algebra import cases, oracle
from tests.algebra.strategies import dx, dy, x, y

t, a = sp.symbols("t a")
(dt,) = jg.partials(t)
BLOWS_UP = [[dx**3 + x * y**2 * dy + 1, dy**3 + x**3 * dx + y]]


def test_a_refusal_carries_the_way_on():
    A = jg.OperatorMatrix([[dx**2, dx * dy], [dx * dy, dy**2]])
    with pytest.raises(jg.NotParametrizableError, match=r"Observations\(.*operator=A") as caught:
        jg.parametrize(A)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.controllable_part == error.obstructions == [[dx, dy]]
    assert error.parametrization == jg.parametrize(error.controllable_part)


def test_obstructions_leave_out_what_the_system_implies():
    with pytest.raises(jg.NotParametrizableError) as caught:
        jg.parametrize([[dx, dy, 0], [0, 0, dx]])
    assert caught.value.obstructions == [[0, 0, 1]]
    assert caught.value.controllable_part.shape == (2, 3)


def test_relations_between_numbers_decide_the_verdict():
    shared = dt + sp.sqrt(2)
    with pytest.raises(jg.NotParametrizableError):
        jg.parametrize([[dt**2 - 2, sp.sqrt(3) * shared]])
    assert jg.parametrize([[dt**2 - 3, shared]]).shape == (2, 1)


def test_trivial_systems():
    assert jg.parametrize([[0 * dx, 0]]) == jg.operators.identity((x, y), 2)
    assert jg.parametrize([[1, dx], [0, 1]]).shape == (2, 0)


@pytest.mark.parametrize(
    ("A", "B"),
    [
        ([[dt - 0.37, -1]], [[1], [dt - 0.37]]),
        ([[-1, 5 * a * dt]], [[5 * a * dt], [1]]),
        ([[7 * a * dx, 7 * a * dy]], [[dy], [-dx]]),
        ([[dt, -sp.exp(t)]], [[sp.exp(t)], [dt + 1]]),
        (jg.operators.divergence(cases.SPACE), jg.operators.curl(cases.SPACE)),
    ],
)
def test_scale(A, B):
    assert jg.parametrize(A) == B


def test_coefficients_stay_around_the_users_terms():
    density = (x - 500_000) ** 2 + 1
    B = jg.parametrize([[dx * density, dy * density]])
    assert [[density * dy], [-density * dx - 4 * (x - 500_000)]] == B
    assert max(abs(n) for c in B._coefficients() for n in c.atoms(sp.Number)) <= 2_000_000


def test_equal_systems_keep_their_own_forms():
    for density in ((y + 1) ** 2 + 1, y**2 + 2 * y + 2):
        assert jg.parametrize([[dx * density, dy * density]])[0, 0]._terms[-1][1] == density


def test_the_same_in_every_process():
    names = ("Maxwell with", "tanks", "quarter", "snake", "piecewise", "Neumann on a s", "egg")
    script = (
        "from tests.algebra.cases import ALL\n"
        f"print([c.solve() for c in ALL if any(n in c.name for n in {names})])"
    )
    outputs = {
        subprocess.run(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": seed},
            cwd=pathlib.Path(__file__).parents[3],
            capture_output=True,
            check=True,
        ).stdout
        for seed in ("1", "2")
    }
    assert len(outputs) == 1


@pytest.mark.parametrize(
    "density", [cases.RADIUS, sp.sqrt(1 + y**2), 1 + abs(x), sp.log(2 + y**2)], ids=str
)
def test_generic_coefficients(density):
    A = jg.OperatorMatrix([[dx * density, dy * density]])
    B = jg.parametrize(A)
    assert B.shape == (2, 1) and (A @ B).is_zero


def test_no_refusal_on_a_guess():
    gain = sp.Piecewise((1, t < 0), (1 + t**2, True))
    with pytest.warns(UserWarning, match="may miss solutions"):
        assert jg.parametrize([[gain * dt, -gain]]) == [[1], [dt]]
    with pytest.raises(jg.JaxGPError, match="cannot decide") as caught:
        jg.parametrize(dt - gain)
    assert not isinstance(caught.value, jg.NotParametrizableError)


@pytest.mark.parametrize(
    "call",
    [
        jg.parametrize,
        jg.algebra.right_nullspace,
        lambda A: jg.algebra.janet_basis(jg.algebra.involution(A)),
    ],
)
def test_a_blow_up_stops_at_the_budget(call):
    with jg.algebra.budget(20_000), pytest.raises(jg.JaxGPError, match=r"20,000 steps.*simpler"):
        call(BLOWS_UP)


def test_the_budget_ends_with_its_block_and_ignores_the_cache():
    A = jg.operators.curl(cases.SPACE)
    B = jg.parametrize(A)
    with jg.algebra.budget(10), pytest.raises(jg.JaxGPError, match="budget"):
        jg.parametrize(A)
    assert jg.parametrize(A) == B


def test_optional_work_is_dropped_at_its_own_share_but_not_at_the_end_of_the_budget():
    with _budget.metered(100) as meter:
        assert _budget.attempt(lambda: _budget.spend(30) or "done", 40) == "done"
        assert _budget.attempt(lambda: _budget.spend(50) or "done", 40) is None
        assert meter.left == 70
        with pytest.raises(jg.JaxGPError, match="budget"):
            _budget.attempt(lambda: _budget.spend(80), 90)


def test_an_interrupt_passes_through_and_leaves_no_trace(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    flow, wall = jg.parametrize([[dx, dy]]), x**2 + 7 * y**2 - 1
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_groebner, "remainder", interrupt)
        jg.intersect(flow, sp.eye(2) * wall)
    assert oracle.vanishes([[1, 0], [0, 1]], jg.intersect(flow, sp.eye(2) * wall), wall)


def test_rebuilding_does_no_algebra(monkeypatch):
    first = cases.FLOWS[0].solve()
    monkeypatch.delattr(_groebner, "remainder")
    assert cases.FLOWS[0].solve() == first
