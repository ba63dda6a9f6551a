"""Arithmetic, identities, printing and input checks of operators and their matrices."""

import pickle

import pytest
import sympy as sp
from hypothesis import given
from sympy import cos, cosh, exp, pi, sin, sinh, sqrt, tan, tanh

import jaxgp as jg
from jaxgp.algebra import groebner_basis, involution
from tests.algebra import oracle
from tests.algebra.strategies import ANALYTIC, dx, dy, matrices, operators, quick, x, y

a = sp.Symbol("a")
STEP = sp.Piecewise((x**2, x < 1), (2 * x - 1, True))


@quick
@given(operators(ANALYTIC), operators(ANALYTIC), operators(ANALYTIC))
def test_composition_is_associative_and_distributive(p, q, r):
    assert (p * q) * r == p * (q * r)
    assert p * (q + r) == p * q + p * r


@quick
@given(operators(ANALYTIC, order=0), operators(ANALYTIC))
def test_product_rule(multiplier, p):
    f = multiplier.apply(1)
    assert dx * f * p == f * dx * p + f.diff(x) * p


@quick
@given(matrices(operators(ANALYTIC), 1, 1), matrices(operators(ANALYTIC), 1, 1))
def test_composition_acts_as_one_after_the_other(P, Q):
    g = oracle.undefined(Q)
    gap = (P @ Q).apply(g)[0] - oracle.act(P, oracle.act(Q, g))[0]
    assert oracle.largest_values([gap], (x, y))[0] < 1e-40


@quick
@given(matrices(operators(ANALYTIC, terms=2), 1, 2), matrices(operators(ANALYTIC, terms=2), 2, 2))
def test_involution_reverses_products(A, B):
    assert involution(A @ B) == involution(B) @ involution(A)
    assert involution(involution(B)) == B


IDENTITIES = [
    (sin(x) ** 2 + cos(x) ** 2, 1),
    (sin(2 * x), 2 * sin(x) * cos(x)),
    (sin(x + y), sin(x) * cos(y) + cos(x) * sin(y)),
    (cos(x), 1 - 2 * sin(x / 2) ** 2),
    (2 * sin(x + pi / 3), sin(x) + sqrt(3) * cos(x)),
    (sin(x - 1), sin(x) * cos(1) - cos(x) * sin(1)),
    (tan(x) * cos(x), sin(x)),
    (exp(2 * x) - 1, (exp(x) - 1) * (exp(x) + 1)),
    ((exp(x) + 1) * exp(-x), 1 + exp(-x)),
    (exp(x + y), exp(x) * exp(y)),
    (exp((x + 1) ** 2), sp.E * exp(x**2) * exp(2 * x)),
    (cosh(x) ** 2 - sinh(x) ** 2, 1),
    (2 * cosh(a * x), exp(a * x) + exp(-a * x)),
    (1 / cosh(x) ** 2, 1 - tanh(x) ** 2),
    ((x + 1) * (1 / x), 1 + 1 / x),
    (1 / (x - 1) - 1 / (x + 1), 2 / (x**2 - 1)),
    ((sqrt(2) + 1) ** 2, 3 + 2 * sqrt(2)),
    ((sqrt(2) + sqrt(3)) ** 2, 5 + 2 * sqrt(6)),
    ((sqrt(a) + x) ** 2, a + 2 * sqrt(a) * x + x**2),
    (x / sqrt(1 + x) + 1 / sqrt(1 + x), sqrt(1 + x)),
    (0.1 * x, x / 10),
]


@pytest.mark.parametrize(("left", "right"), IDENTITIES, ids=str)
def test_identities_hold_in_operators_and_in_bases(left, right):
    assert left * dx == right * dx
    assert hash(left * dx) == hash(right * dx)
    assert left * dx != (right + sp.Rational(1, 10**100)) * dx
    basis = groebner_basis(left * dx + dy)
    assert basis.contains(right * dx + dy)
    assert not basis.contains((right + 1) * dx + dy)


def test_derivative_of_tanh():
    assert dx * tanh(x) - tanh(x) * dx == 1 - tanh(x) ** 2
    assert groebner_basis(dx).reduce(dx * tanh(x)) == 1 / cosh(x) ** 2


def test_identities_of_piecewise_terms():
    assert (STEP + 1) ** 2 * dx == (STEP**2 + 2 * STEP + 1) * dx
    assert abs(x) * sp.sign(x) * dx == x * dx
    assert (sp.Max(x, y) + sp.Min(x, y)) * dx == (x + y) * dx


@pytest.mark.parametrize("elsewhere", [sp.Piecewise((1, x > 50), (0, True)), abs(x) - x], ids=str)
def test_a_term_that_is_zero_only_in_part_is_kept(elsewhere):
    assert not (elsewhere * dx).is_zero


def test_printing():
    B = jg.OperatorMatrix([[dy], [-dx]]) * (x + y)
    assert repr(B) == "[[ (x + y)*dy + 1],\n [(-x - y)*dx - 1]]"
    assert eval(repr(B)) == B
    assert r"\left(x + y\right) \partial_{y} + 1" in B._repr_latex_()
    assert sp.latex(dx**2) == r"\partial_{x}^{2}"


def test_matrix_arithmetic_and_indexing():
    A = jg.OperatorMatrix([[dx, x], [1, dy]])
    assert A[0, 1] == x and A[:, 0] == [[dx], [1]]
    assert A[:1, :].vstack(A[1:, :]) == A == A[:, :1].hstack(A[:, 1:])
    assert (A - A).is_zero and A + A == 2 * A
    assert [[1, 0], [0, 0]] @ (A * x - x * A) == [[1, 0], [0, 0]]
    assert pickle.loads(pickle.dumps(A)) == A


def test_vector_calculus():
    coords = sp.symbols("x y z")
    assert (jg.operators.curl(coords) @ jg.operators.gradient(coords)).is_zero
    assert (jg.operators.divergence(coords) @ jg.operators.curl(coords)).is_zero
    assert jg.operators.laplacian(coords).apply([x**2 * y]) == sp.Matrix([2 * y])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dx + jg.partials(y, x)[0], "coordinates .* differ"),
        (lambda: dx * sp.Symbol("x", real=True), "Two different symbols are named 'x'"),
        (lambda: jg.partials(x, x), "repeat"),
        (lambda: jg.OperatorMatrix([[dx, dy], [1]]), "lengths"),
        (lambda: jg.OperatorMatrix([[x]]), "coordinates are unknown"),
        (lambda: jg.OperatorMatrix([dx, dy]), "list of rows"),
        (lambda: jg.OperatorMatrix([[dx, dy]]) @ [[dx, dy]], "Cannot compose"),
        (lambda: dx / x, "ambiguous"),
        (lambda: dx**-1, "whole number"),
        (lambda: dx * float("nan"), "finite"),
        (lambda: dx * sp.I, "real"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jg.JaxGPError, match=message):
        call()
