"""Polygons, decimal coefficients and curved coordinates, each within a budget of steps."""

import contextlib

import pytest
import sympy as sp

import jaxgp as jg
from jaxgp.algebra._bases import _budget
from jaxgp.algebra._modules import _inference
from tests.algebra import cases, oracle
from tests.algebra.cases import PLANE, SPACE, polygon, potential, r, t
from tests.algebra.strategies import dx, dy, x, y

P = potential(PLANE)
# A twentieth of what one call may take.
MOST_STEPS = 5_000_000


@pytest.fixture(autouse=True)
def within_budget(monkeypatch):
    """Adds up the steps of all calls, and leaves the budget that decides on fallbacks alone."""
    spent = []

    @contextlib.contextmanager
    def metered(steps):
        with _budget.metered(steps) as meter:
            yield meter
        spent.append(steps - meter.left)

    monkeypatch.setattr(_inference, "metered", metered)
    yield
    assert sum(spent) < MOST_STEPS


@pytest.mark.parametrize("case", cases.COSTLY, ids=lambda case: case.name)
def test_the_plain_or_closed_form(case):
    B = case.solve()[1]
    assert B.shape[1] == case.columns
    assert case.expected() == B


def test_the_closed_form_insulates_every_side_and_leaves_the_values_free():
    wall = sp.Mul(*cases.HOUSE)
    B = jg.neumann(cases.HOUSE, PLANE)
    assert oracle.vanishes(wall.diff(x) * dx + wall.diff(y) * dy, B, wall)
    assert oracle.stays_free(1, B, wall)


def test_each_side_gets_its_own_power():
    sides, cylinder = polygon(7), x**2 + y**2 - sp.Rational(1, 9)
    sliding, resting = (
        jg.slip(sides[:3], PLANE),
        jg.dirichlet([*sides[3:], cylinder], PLANE, size=2),
    )
    expected = P * (sp.Mul(*sides[:3]) * sp.Mul(*sides[3:], cylinder) ** 2)
    assert jg.intersect(P, sliding, resting) == expected


def test_a_repeated_side_gets_a_higher_power():
    sides = polygon(7)
    doubled = jg.dirichlet([sides[0] ** 2, *sides[1:]], PLANE, size=2)
    assert jg.intersect(P, doubled) == P * (sides[0] * sp.Mul(*sides) ** 2)


@pytest.mark.parametrize(
    "sides",
    [[3 * x, 2 * y, x + y - 0.5], [2 * x - 2, cases.a * y, x - cases.a], [x - y, y, 2 * y - 2 * x]],
    ids=str,
)
def test_a_list_of_sides_is_their_intersection(sides):
    one_by_one = jg.intersect(*(jg.dirichlet(side, PLANE) for side in sides))
    assert jg.dirichlet(sides, PLANE)[0, 0]._terms == one_by_one[0, 0]._terms


def test_a_density_with_a_float_power():
    A = jg.OperatorMatrix([[dx * y ** (1 / 7), dy * y ** (1 / 7)]])
    with pytest.warns(UserWarning, match="likely cause is floats"):
        B = jg.parametrize(A)
    assert B.shape == (2, 1) and B._order == 1 and (A @ B).is_zero


def test_short_relations_hold_beside_a_frequency_that_has_none():
    other = sp.cos(x / 1.3)
    assert dx * (other * sp.sin(2 * x) + 1) == dx * (2 * other * sp.sin(x) * sp.cos(x) + 1)


def test_sides_are_not_made_flat_where_less_would_do():
    wall = sp.Mul(*polygon(5))
    B = jg.intersect(jg.operators.gradient(PLANE), jg.slip(wall, PLANE))
    assert oracle.vanishes([[wall.diff(x), wall.diff(y)]], B, wall)
    assert oracle.stays_free([[wall.diff(y), -wall.diff(x)]], B, wall)


def test_a_few_slanted_sides_keep_their_corners():
    B = jg.neumann([x, y, x + y - 1], PLANE)
    assert sp.Matrix(oracle.act(B, oracle.undefined(B))).subs({x: 0, y: 0}) != sp.Matrix([0])


@pytest.mark.parametrize(
    "wall", [y - 0.3 * x**3, (x / 1.3) ** 2 + (y / 0.7) ** 2 - 1, y - 0.1 * sp.sin(3 * x)], ids=str
)
def test_a_normal_from_sympys_diff_is_the_normal(wall):
    normal = sp.Matrix([[wall.diff(x), wall.diff(y)]])
    assert jg.boundary(wall, jg.OperatorMatrix(normal, PLANE)) == jg.slip(wall, PLANE)
    assert jg.boundary(wall, normal @ jg.operators.gradient(PLANE)) == jg.neumann(wall, PLANE)


def test_a_normal_that_is_off_by_more_than_rounding_stays_as_written():
    wall, condition = y - 0.3 * x**3, jg.OperatorMatrix([[-0.9000000000001 * x**2, 1]], PLANE)
    assert jg.boundary(wall, condition)[:, 0] == [[1], [0.9000000000001 * x**2]]


def test_a_unit_normal_and_spherical_coordinates():
    wall = x**2 / 4 + y**2 - 1
    unit = sp.Matrix([[x / 2, 2 * y]]) / sp.sqrt(x**2 / 4 + 4 * y**2)
    assert jg.intersect(P, jg.boundary(wall, jg.OperatorMatrix(unit, PLANE))) == P * wall

    dr, dt = jg.partials(r, t)
    flow, drop = jg.OperatorMatrix([[dt], [-r * dr]]), r - 2 - sp.cos(t) ** 2 / 4
    flow = 1 / (r**2 * sp.sin(t)) * flow
    tangent = jg.boundary(drop, jg.OperatorMatrix([[1, drop.diff(t) / r]], (r, t)))
    B = jg.intersect(flow, tangent)
    assert B.shape == (2, 1) and B._order == 1
    assert oracle.vanishes([[1, drop.diff(t) / r]], B, drop)


def test_a_denominator_that_vanishes_on_the_wall_still_counts():
    assert jg.boundary(x, jg.OperatorMatrix([[1 / x]], PLANE)) == x**2


@pytest.mark.parametrize("number", [float, sp.Rational], ids=["floats", "exact"])
def test_rounded_floats_are_named_as_a_cause_of_a_refusal(number):
    dx, dy, dz = jg.partials(SPACE)
    a, b, c, d, e, f = map(number, ["1.1", "1.3", "2.1", "0.9", "0.7", "0.3"])
    A = [
        [0, -dz / (b * e), dy / (c * f)],
        [dz / (a * e), 0, -dx / (c * d)],
        [-dy / (a * f), dx / (b * d), 0],
    ]
    if number is float:
        with pytest.raises(jg.NotParametrizableError, match=r"likely cause is floats.*Rational"):
            jg.parametrize(A)
    else:
        assert jg.parametrize(A).shape == (3, 1)


def test_a_refusal_names_only_the_remedies_that_apply():
    with pytest.raises(jg.NotParametrizableError, match=r"solutions\(A, bounds\)") as caught:
        jg.parametrize(dy - 0.25 * dx**2)
    assert "floats" not in str(caught.value) and "jaxgp.equations" not in str(caught.value)
    with pytest.raises(jg.NotParametrizableError) as caught:
        jg.parametrize(dy - x * dx**2)
    assert "solutions(A" not in str(caught.value)


def test_a_moving_wall_takes_its_normal_in_space():
    _, dx, dy = jg.partials(t, x, y)
    assert oracle.vanishes(dx, jg.boundary(x - t, dx), x - t)
    with pytest.raises(jg.JaxGPError, match=r"time.*boundary\(f, OperatorMatrix"):
        jg.intersect([[dy], [-dx]], jg.slip(y - t, (t, x, y)))


def test_a_repeated_factor_is_found_among_very_long_numbers():
    side = x - sp.Rational(10**150 + 7, 10**150) * y
    B = jg.slip(sp.expand(side**2), PLANE)
    normal = jg.OperatorMatrix([[side.diff(x), side.diff(y)]], PLANE)
    across = (normal @ B).apply([1] * B.shape[1])[0]
    assert sp.expand(across.subs(x, x - side)) == 0
    assert sp.Poly(across, x, y).total_degree() == 1
