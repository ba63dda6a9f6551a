"""Walls, boundary conditions, their intersections, and the profiles."""

import pytest
import sympy as sp

import jaxgp as jg
from jaxgp import profiles
from tests.algebra import cases, oracle
from tests.algebra.cases import CIRCLE, PLANE, SPACE, SPLINE, r, z
from tests.algebra.strategies import dx, dy, x, y

width = sp.Symbol("width")
P = jg.OperatorMatrix([[dy], [-dx]])
BOTH = [[1, 0], [0, 1]]


def at_rest(wall):
    return jg.intersect(P, jg.dirichlet(wall, PLANE, size=2))


def normal(wall):
    return [[wall.diff(x), wall.diff(y)]]


def normal_derivative(wall):
    return wall.diff(x) * dx + wall.diff(y) * dy


def test_dirichlet():
    assert jg.dirichlet(CIRCLE, PLANE, size=2, order=2) == sp.eye(2) * CIRCLE**2
    assert jg.dirichlet([x, 1 - y], PLANE) == x * (1 - y)
    assert oracle.same_image(
        jg.dirichlet([x * y, x**2 - x], PLANE), jg.dirichlet(x * y * (x - 1), PLANE)
    )


def test_common_zeros():
    assert jg.dirichlet([x, y, x + y], SPACE, common=True) == [[x, y]]
    assert jg.dirichlet([x, y], SPACE, common=True, order=2) == [[x**2, x * y, y**2]]
    axis = jg.dirichlet([x, y], SPACE, common=True, size=3)
    B = jg.intersect(jg.operators.curl(SPACE), axis)
    field = sp.Matrix(oracle.act(B, [sp.exp(j * x + y + z) for j in range(B.shape[1])]))
    assert field.subs({x: 0, y: 0}).is_zero_matrix
    assert not field.diff(x).subs({x: 0, y: 0}).is_zero_matrix


def test_intersect_takes_any_number_in_any_order():
    top, cylinder = jg.slip(y - 2, PLANE), jg.dirichlet(CIRCLE, PLANE, size=2)
    expected = P * ((y - 2) * CIRCLE**2)
    assert jg.intersect(P, top, cylinder) == jg.intersect(cylinder, top, P) == expected
    assert jg.intersect(P) == P
    assert jg.intersect(P, [[dx], [dy]], top).shape == (2, 0)


def test_a_condition_and_its_bare_matrix_intersect_alike():
    tangent = jg.slip(CIRCLE, PLANE)
    assert jg.intersect(P, tangent) == jg.intersect(P, tangent[:, :]) == P * CIRCLE


@pytest.mark.parametrize(
    "wall",
    [
        3 * (1 - y**2),
        (x**2 + y**2) / width**2 - 1,
        sp.exp(x) * y / (1 + x**2),
        y * sp.sqrt(1 + x**2),
        y - SPLINE,
        abs(x) + abs(y) - 1,
        sp.sqrt(x**2 + y**2) - 1,
        sp.Max(abs(x), abs(y)) - 1,
        x * (y - sp.sqrt(x)),
        y - sp.sin(x) - sp.sin(1234 * x / 10_000),
        sp.Function("F")(x, y),
        profiles.box_flat(PLANE, width, order=2),
        profiles.flat(y, width) * profiles.flat(3 - y, width),
    ],
    ids=lambda wall: str(wall)[:40],
)
def test_the_plain_form_keeps_the_users_wall_and_scale(wall):
    B = at_rest(wall)
    assert P * wall**2 == B
    assert ([[dx, dy]] @ B).is_zero


def test_a_root_is_rounded_up_so_that_the_flow_still_rests():
    assert at_rest(sp.sqrt(1 - y**2)) == P * (1 - y**2) ** 2


def test_an_expanded_wall_shows_its_factors():
    assert at_rest(sp.expand(CIRCLE**2)) == P * CIRCLE**3
    assert jg.slip(sp.expand(CIRCLE**2), PLANE) == jg.slip(CIRCLE, PLANE)


def test_a_pole_on_the_wall_is_outweighed():
    B = jg.intersect(1 / y * P, jg.dirichlet(y, PLANE, size=2))
    assert 1 / y * P * y**3 == B


def test_the_nozzle():
    dz, dr = jg.partials(z, r)
    R = sp.Piecewise((6, z < -62), (2 - (z + 40) * sp.Rational(2, 11), z < -40), (2, True))
    A = [[r * dz, r * dr + 1]]
    B = jg.intersect(jg.parametrize(A), jg.dirichlet(r**2 - R**2, (z, r), size=2)) * R**-6
    q = (r / R) ** 2
    assert 1 / r * jg.OperatorMatrix([[dr], [-dz]]) * (q * (1 - q) ** 2) == B
    assert (A @ B).is_zero
    powers = sp.Tuple(*B._coefficients()).atoms(sp.Pow)
    assert not any(power.base.has(r) and power.exp < 0 for power in powers)


def test_the_hills():
    below, above = y - sp.exp(-8 * sp.sin(sp.pi * x / 9) ** 2), 3 - y
    a, b = profiles.layer(below, width), profiles.layer(above, width)
    for B in (P * (a * b), P * profiles.blend(a, b)):
        assert ([[dx, dy]] @ B).is_zero
    assert oracle.vanishes(BOTH, P * (a * b), below * above)
    through_flow = oracle.act(P, [profiles.blend(a, b)])
    assert max(oracle.largest_values(through_flow, PLANE, below * above)) < 1e-25


@pytest.mark.parametrize(
    "build", [at_rest, lambda f: jg.slip(f, PLANE), lambda f: jg.neumann(f, PLANE)]
)
def test_a_far_circle_is_never_expanded(build):
    B = build((x - 5e5) ** 2 + (y - 5e6) ** 2 - 100**2)
    assert all(power.base not in PLANE for c in B._coefficients() for power in c.atoms(sp.Pow))
    assert max(abs(n) for c in B._coefficients() for n in c.atoms(sp.Number)) <= 4 * 5e6


@pytest.mark.parametrize(
    "wall", [CIRCLE, x * (y - 1), cases.DOUBLE_DROP, y - SPLINE], ids=lambda wall: str(wall)[:30]
)
def test_neumann_and_slip_fix_only_the_normal_part(wall):
    scalar, vector = jg.neumann(wall, PLANE), jg.slip(wall, PLANE)
    assert oracle.vanishes(normal_derivative(wall), scalar, wall)
    assert oracle.stays_free(1, scalar, wall)
    assert oracle.vanishes(normal(wall), vector, wall)
    assert oracle.stays_free([[wall.diff(y), -wall.diff(x)]], vector, wall)


@pytest.mark.parametrize("wall", [y - x**2, y - SPLINE], ids=["parabola", "spline"])
@pytest.mark.parametrize(
    "condition",
    [dy + width, dx**2 + dy**2, [[dy, dx]], [[dy, dx], [-dx, dy]], [[dy, 0], [1, 1]]],
    ids=str,
)
def test_general_conditions(wall, condition):
    B = jg.boundary(wall, condition)
    assert oracle.vanishes(condition, B, wall)
    assert oracle.stays_free(jg.operators.identity(PLANE, B.shape[0]), B, wall)


def test_a_fixed_and_a_free_end():
    B = jg.intersect(jg.dirichlet(x, PLANE), jg.neumann(x - 1, PLANE))
    assert oracle.stays_free(1, B, x - 1) and oracle.stays_free(dx, B, x)


def test_box_profiles():
    inside = dict(zip(SPACE, (0.4, 0.5, 0.6), strict=True))
    for dimension in (1, 2, 3):
        coords = SPACE[:dimension]
        assert profiles.box(coords).subs(inside) * (-1) ** dimension > 0
        for profile in (profiles.box_flat, profiles.box_conditioned):
            for order in (1, 2):
                f = profile(coords, width, order=order)
                assert f.subs(inside | {width: 1e-6}) == pytest.approx(1)
                for side in (0, 1):
                    assert sp.simplify(f.subs(coords[-1], side)) == 0
            assert sp.simplify(f.diff(x).subs(x, 1)) == 0


def test_the_conditioned_profile_is_a_posterior_variance():
    def kernel(u, v):
        return sp.exp(-((u - v) ** 2) / (2 * width))

    cross = sp.Matrix([kernel(x, 0), kernel(x, 1)])
    variance = 1 - (cross.T * sp.Matrix(2, 2, kernel).inv() * cross)[0]
    assert profiles.box_conditioned([x], width, order=2) * dx == variance * dx


def test_axis_profiles():
    absolute = profiles.axis_absolute(PLANE, width)
    for f in (
        sum(absolute) / 2,
        profiles.axis_radial(PLANE, width),
        profiles.axis_smooth(PLANE, width),
    ):
        assert f.subs({x: 0, y: 0}) == 0
        assert float(f.subs({x: -1, y: 1, width: 0.01})) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jg.dirichlet(sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1, PLANE), "identically zero"),
        (lambda: jg.slip(0, PLANE), "identically zero"),
        (lambda: jg.dirichlet(z, PLANE), "none of the coordinates"),
        (lambda: jg.dirichlet([], PLANE), "empty"),
        (lambda: jg.dirichlet(sp.Symbol("x", real=True), PLANE), "Two different symbols"),
        (lambda: jg.dirichlet(sp.Eq(x, 1), PLANE), "lhs - rhs"),
        (lambda: jg.dirichlet(x, PLANE, size=0), "size must be"),
        (lambda: jg.boundary(x, [[1, 0]]), "coordinates are unknown"),
        (lambda: jg.intersect(), "at least one"),
        (lambda: jg.intersect(P, jg.dirichlet(x, PLANE)), "size="),
        (lambda: jg.intersect(P, jg.dirichlet(x, (y, x), size=2)), "differ"),
        (
            lambda: jg.intersect(P * width, sp.eye(2) * (x - sp.Symbol("width", positive=True))),
            "Two",
        ),
        (lambda: jg.intersect(P * sp.sqrt(x), jg.dirichlet(x, PLANE, size=2)), "root or a pole"),
        (lambda: profiles.flat(x, 0), "positive"),
        (lambda: profiles.box(2), "coordinates"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jg.JaxGPError, match=message):
        call()
