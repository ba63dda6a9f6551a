"""Shared derivatives against SymPy's and against one `jax.jvp` inside another."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgp as jg
from jaxgp._arrays._derivatives import derivatives
from tests.oracles import assert_close
from tests.small_models import x, y

POINT = np.array([0.3, -0.8, 1.1]), np.array([0.7, 0.2, -0.4])


def nested(function, point, index):
    axis = next((axis for axis, order in enumerate(index) if order), None)
    if axis is None:
        return function(point)
    lower = tuple(order - (i == axis) for i, order in enumerate(index))

    def moved(value):
        return nested(function, (*point[:axis], value, *point[axis + 1 :]), lower)

    return jax.jvp(moved, (point[axis],), (jnp.ones_like(point[axis]),))[1]


def combined(children):
    return st.one_of(
        st.builds(lambda f, a: f(a), st.sampled_from([sp.sin, sp.tanh, sp.atan]), children),
        st.builds(lambda a, b, c: a + c * b, children, children, st.sampled_from([-3, 1, 2, 0.7])),
        st.builds(lambda a, b: a * b, children, children),
        st.builds(lambda a, b: a / sp.sqrt(2 + b**2), children, children),
    )


@settings(max_examples=40)
@given(
    st.recursive(st.sampled_from([x, y, x - y, 2 * y - 6 * x]), combined, max_leaves=4),
    st.sets(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1, max_size=3),
)
def test_random_formulas(formula, wanted):
    function = sp.lambdify([x, y], formula + x, "jax")
    table = derivatives(lambda point: function(*point), POINT, wanted)
    assert table.keys() == wanted
    for (i, j), value in table.items():
        expected = sp.lambdify([x, y], sp.diff(formula + x, (x, i), (y, j)))(*POINT)
        np.testing.assert_allclose(value, np.broadcast_to(expected, (3,)), rtol=1e-9, atol=1e-9)


def with_a_loop(point):
    return jax.lax.fori_loop(0, 3, lambda i, total: jnp.sin(total * point[1] + i), point[0])


def with_a_branch(point):
    return jax.lax.cond(point[0][0] > 0, lambda: point[0] ** 3 * point[1], lambda: point[1])


def with_a_table(point):
    cell = jnp.floor(point[0] + 1).astype(int)
    return {"cell": jnp.array([2.0, -3.0, 5.0])[cell] * jnp.exp(point[0] * point[1]), "flat": 4.0}


def with_stacks(point):
    stacked = jnp.stack([point[0], -2 * point[1], jnp.ones(3)])
    mixed = jnp.linspace(0, 0.5, 6).reshape(2, 3) @ jnp.where(stacked > 0, 2 * stacked, stacked**2)
    return mixed[0] * mixed[1], jnp.broadcast_to(point[0], (2, 3)), jax.nn.softplus(mixed)


def with_complex_numbers(point):
    return jnp.real(2j * jnp.exp((1 - 2j) * point[0]) * (point[1] + 1j) ** 2)


@pytest.mark.parametrize(
    "function", [with_a_loop, with_a_branch, with_a_table, with_stacks, with_complex_numbers]
)
def test_any_jax_code(function):
    wanted = [(0, 0), (1, 0), (2, 1)]
    actual = jax.jit(lambda point: derivatives(function, point, wanted))(POINT)
    expected = jax.jit(lambda point: {i: nested(function, point, i) for i in wanted})(POINT)
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    for pair in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        assert_close(*pair, 1e-13)


def test_a_difference_is_taken_before_anything_is_added_to_it():
    def function(point):
        return jnp.exp(3 * (point[0] - point[1]) + 1e-3)

    table = derivatives(function, (np.float64(1e15 + 0.125), np.float64(1e15)), [(1, 1)])
    assert_close(table[1, 1], -9 * np.exp(0.376), 1e-14)


class Cauchy(jg.Kernel):
    def evaluate(self, x1, x2):
        return 1 / (1 + jnp.sum((x1 - x2) ** 2))


@pytest.mark.parametrize(
    ("kernel", "formula"), [(jg.RBF(), sp.exp(-(x**2) / 2)), (Cauchy(), 1 / (1 + x**2))]
)
def test_a_high_order_is_right_and_its_program_small(kernel, formula):
    (dx,) = jg.partials(x)
    X = np.array([0.0, 0.4, 2.5])
    expected = sp.lambdify(x, sp.cancel(sp.diff(formula, x, 16)))(X)
    assert_close(jg.GP(kernel, dx**8).covariance(X, [0.0]).ravel(), expected)
    programs = (jax.jit(jg.GP(kernel, dx**order).variance).lower(X) for order in (4, 8))
    small, large = (program.as_text().count("\n") for program in programs)
    assert large < 4 * small
