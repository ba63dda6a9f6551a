"""Every function of the bridge against SymPy's values in high precision, with two derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp
from scipy.special import spherical_jn

import jaxgp as jg
from jaxgp._bridge._formulas import formulas
from jaxgp._bridge._functions import FUNCTIONS
from tests.oracles import assert_close, finite_differences
from tests.small_models import ROTATED_GRADIENT, d, dx, dy, x, y

POSITIVE = ["1e-9", "0.0003", "0.4", "0.97", "1.7", "2.6", "30.3", "45.5", "800.7"]
POINTS = [sp.Rational(sign + p) for sign in "-+" for p in POSITIVE] + [sp.S.Zero]
X = np.array(POINTS, float)
NAMES = """sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan acot asec acsc asinh
acosh atanh acoth asech acsch exp log sqrt cbrt Abs sign floor ceiling frac sinc erf erfc erfinv
gamma loggamma digamma trigamma Ei Heaviside DiracDelta"""
TRUTHS = [
    *(relation(x, 0) for relation in (sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne)),
    *(logic(x > 0.5, x**2 < 4) for logic in (sp.And, sp.Or, sp.Xor)),
    sp.Xor(x > 0.5, x > 1, x > 2),
    sp.Not(sp.Xor(x > 0.5, x**2 < 4)),
    sp.ITE(x > 0.5, x > 2, x < -1),
]
EXPRESSIONS = [
    *(getattr(sp, name)(x) for name in NAMES.split()),
    *(sp.polygamma(3, x), 10**32 * sp.gamma(x), sp.jn(1, x), sp.jn(4, x), sp.jn(10, 5 * x)),
    *(sp.atan2(x, x - 0.5), sp.Max(x, 0.5, x**2), sp.Min(x, 0.5), sp.Heaviside(x, 1)),
    *(
        sp.Mod(x + 0.125, 0.75),
        sp.Mod(x + 0.125, -0.75),
        x**x,
        2**x,
        (x - 1) ** -3,
        sp.pi * sp.E * x,
    ),
    *(1 / (1 + sp.exp(-20 * x)), sp.log(2 + sp.exp(20 * x)), sp.sinh(x) / sp.cosh(x) ** 3),
    *(sp.asin(sp.Max(-1, sp.Min(x, 1))), sp.acos(sp.Min(x, 1)), sp.acosh(sp.Max(x, 1))),
    *(sp.Piecewise((x + 2, truth), (x**2, True), evaluate=False) for truth in TRUTHS),
    sp.interpolating_spline(3, x, [-900, -1, 0.5, 0.7, 900], [1, 2, 0, 1, 3]),
]
STEP, DIGITS = sp.Rational(1, 10**25), 90


def exact_value(expression, point):
    """A number, or NaN where SymPy's value is not real or not finite."""
    # SymPy's own value of this one has the wrong sign at a negative argument.
    expression = expression.replace(sp.jn, lambda n, u: sp.sign(u) ** n * sp.jn(n, abs(u)))
    try:
        value = expression.subs(x, sp.Float(point, DIGITS) if point else point).evalf(DIGITS)
    except ValueError:
        return sp.nan
    return value if value.is_Number and value.is_finite else sp.nan


def exact_derivatives(expression, point):
    """By differences of values alone. At a kink, a jump or an edge, both derivatives are None."""
    below, value, above = (exact_value(expression, point + k * STEP) for k in (-1, 0, 1))
    slope, bend = (above - below) / (2 * STEP), (above - 2 * value + below) / STEP**2
    is_smooth = bend is not sp.nan and (point != 0 or max(abs(slope), abs(bend)) < 1e20)
    return (value, slope, bend) if is_smooth else (value, None, None)


def ours(expression):
    """The value, two derivatives by the algebra, and two by autodiff in both of its modes."""
    written = formulas([(d**n).apply(expression) for n in range(3)], (x,))

    def value(X):
        return written((X,), {})[0].sum()

    def everything(X):
        return *written((X,), {}), *jax.jvp(jax.grad(value), (X,), (jnp.ones_like(X),))

    return np.array(jax.jit(everything)(X)).T


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=lambda e: str(e)[:60])
def test_values_and_two_derivatives(expression):
    expression = (d**0).apply(expression)
    checked = 0
    for point, found in zip(POINTS, ours(expression), strict=True):
        value, slope, bend = exact_derivatives(expression, point)
        if value is sp.nan or abs(value) > 1e300:
            assert not np.isfinite(found[0]) or expression.has(sp.DiracDelta), point
            continue
        checked += 1
        assert found[0] == pytest.approx(float(value), rel=1e-10, abs=1e-300), point
        if slope is not None:
            expected = np.array([slope, bend] * 2, float)
            assert found[1:] == pytest.approx(expected, rel=1e-9, abs=1e-13), point
    assert checked >= 4


def test_that_is_every_function_in_the_table():
    nodes = {type(node) for e in EXPRESSIONS for node in sp.preorder_traversal(e)}
    assert FUNCTIONS.keys() <= nodes


def test_special_functions_in_float32():
    expressions = [sp.Ei(x), sp.sinc(x), sp.jn(2, x), sp.sech(x), sp.csch(x), sp.acot(x)]
    points = [p for p in POINTS if 0 < abs(p) < 100]
    with jax.enable_x64(False):
        values = jax.jit(formulas(expressions, (x,)))((np.array(points, np.float32),), {})
    expected = [[float(exact_value(e, p)) for p in points] for e in expressions]
    np.testing.assert_allclose(values, expected, rtol=3e-5)


def test_a_logistic_step_in_float32_is_the_tanh_that_it_equals():
    steps = (sp.Heaviside(x + 40) / (1 + sp.exp(-4 * x)), (1 + sp.tanh(2 * x)) / 2)
    with jax.enable_x64(False):
        both = formulas([(d**n).apply(step) for step in steps for n in range(4)], (x,))
        values = np.array(jax.jit(both)((np.float32([-30.3, -12, -0.4, 0, 1.7, 800]),), {}))
    assert_close(values[:4], values[4:], 1e-5)


@pytest.mark.parametrize("order", [sp.S.Half, -2, sp.Symbol("n"), x])
def test_an_order_that_jax_lacks_is_refused(order):
    with pytest.raises(jg.JaxGPError, match="order must be a whole number"):
        formulas(sp.polygamma(order, x, evaluate=False), (x,))


def test_the_highest_order_of_jn_is_right_and_the_next_is_refused():
    at = np.linspace(0.5, 30, 60)
    (values,) = formulas(sp.jn(12, x), (x,))((at,), {})
    np.testing.assert_allclose(values, spherical_jn(12, at), rtol=1e-10)
    with pytest.raises(jg.JaxGPError, match="from 0 to 12"):
        formulas(sp.jn(13, x), (x,))


def vorticity_at_rest(floor):
    B = jg.intersect(ROTATED_GRADIENT, jg.dirichlet(y - floor, (x, y), size=2))
    return jg.GP(jg.RBF(), B).pushforward([[-dy, dx]])


def test_flow_over_the_crest_of_sinc():
    # Its series to the order that matters at 0.
    expected = vorticity_at_rest(1 - x**2 / 6).variance([0, 0.5])
    found = vorticity_at_rest(sp.sinc(x)).variance([[0, 0.5], [1e-9, 0.5]])
    assert_close(found, [expected, expected], 1e-12)
    assert expected == pytest.approx(5.61, abs=0.005)


def test_sympys_own_slope_of_sinc_is_the_same_operator():
    for wave in (sp.sinc(x), sp.sinc(x - 5)):
        assert d * wave == wave * d + wave.diff(x)


RADIUS = sp.Symbol("radius")
BUMP = RADIUS**2 - x**2


def test_flow_beside_a_round_bump_is_that_over_a_flat_floor():
    expected = vorticity_at_rest(0).variance([-2, 0.5])
    assert_close(vorticity_at_rest(sp.sqrt(sp.Max(1 - x**2, 0))).variance([-2, 0.5]), expected)


@pytest.mark.parametrize(
    "floor",
    [
        sp.sqrt(sp.Max(BUMP, 0)),
        sp.sqrt((BUMP + abs(BUMP)) / 2),
        sp.Heaviside(BUMP) * sp.sqrt(BUMP),
        sp.Heaviside(BUMP) * sp.exp(-1 / BUMP),
        sp.sqrt(1 - sp.Piecewise((1, BUMP < 0), (x**2, True))),
    ],
    ids=str,
)
def test_beside_a_bump_the_floor_is_flat(floor):
    shape = formulas([(d**n).apply(floor) for n in range(3)], (x,))

    def total(radius, X):
        return sum(abs(value + 1) for value in shape((X,), {"radius": radius})).sum()

    value, slopes = jax.jit(jax.value_and_grad(total, (0, 1)))(1.0, np.array([-2.0]))
    assert value == 3 and slopes[0] == 0 == slopes[1]


def test_on_a_bump_the_slopes_are_untouched():
    height = formulas(d.apply(sp.sqrt(sp.Max(BUMP, 0))), (x,))

    def total(radius):
        return height((jnp.array([0.0, 0.5, 3.0]),), {"radius": radius})[0].sum()

    assert_close(jax.grad(total)(1.0), finite_differences(total, 1.0), 1e-7)


def test_a_polynomial_traces_to_its_own_arithmetic():
    polynomial = formulas((x**2 + y**2 - 1) ** 2 * x, (x, y))
    program = jax.make_jaxpr(lambda *point: polynomial(point, {}))(X, X)
    assert len(program.eqns) <= 7
