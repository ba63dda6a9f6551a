"""Orderings, Janet and Gröbner bases, nullspaces and declared algebras."""

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import jaxgp as jg
from jaxgp import algebra
from jaxgp.algebra import DifferentialAlgebra, groebner_basis, janet_basis
from jaxgp.algebra._bases._janet import completion, multiplicative
from tests.algebra import cases, oracle
from tests.algebra.strategies import CONSTANT, POLYNOMIAL, dx, dy, matrices, operators, quick, x, y

a = sp.Symbol("a")
E = sp.exp(x**2 + y**2 - 1)
F, G = sp.Function("F")(x, y), sp.Function("G")(x, y)
PAPER = DifferentialAlgebra((x, y), {x: [1, 0], y: [0, 1], E: [2 * x * E, 2 * y * E]})
ORDERINGS = st.sampled_from(
    [
        None,
        algebra.WeightedDegRevLex(weights={x: 2, dy: 1.5}),
        algebra.EliminatePartials(),
        algebra.PositionOverTerm(),
        algebra.EliminatePositions(1, within=algebra.TermOverPosition(algebra.EliminatePartials())),
    ]
)
MODULES = st.one_of(
    matrices(operators(POLYNOMIAL, terms=2), 2, 1),
    matrices(operators(POLYNOMIAL, order=1, terms=1), 3, 2),
    matrices(operators([1, sp.sin(x), sp.exp(y), a], order=1, terms=1), 2, 2),
    matrices(operators(CONSTANT), 3, 2),
)


def rows(matrix):
    return [matrix[i, :] for i in range(matrix.shape[0])]


def test_multiplicative_variables_of_the_papers_four_monomials():
    # The exponents are those of the partial, f1 and f2.
    expected = {(0, 1, 2): {2}, (0, 2, 1): {1, 2}, (2, 0, 1): {0, 2}, (2, 1, 0): {0, 1, 2}}
    assert multiplicative(expected) == expected
    assert completion(expected) == {*expected, (1, 1, 2), (1, 2, 1)}


def test_the_papers_algebra_with_an_exponential():
    basis = janet_basis([[dx], [dy]], algebra=PAPER)
    assert basis.reduce(dx * dy * E**2) == (E**2).diff(x, y)
    assert set(basis.multiplicative_variables[-1]) == {x, y, E, dx, dy}
    # Only the inferred algebra holds the inverse.
    assert not groebner_basis(E * dx, algebra=PAPER).contains(dx)
    assert groebner_basis(E * dx).contains(dx)


@pytest.mark.parametrize("declared", [None, PAPER])
def test_weights_that_break_assumption_one_are_refused(declared):
    ordering = algebra.WeightedDegRevLex(weights={dx: 1, dy: 1})
    with pytest.raises(ValueError, match=r"Assumption 1 for the pair dx and exp\(x\*\*2"):
        janet_basis(E * dx, ordering=ordering, algebra=declared)


def test_the_double_drops_nullspace_column():
    f = cases.DOUBLE_DROP
    column = [[f**2], [-(f * dy + 2 * f.diff(y))], [f * dx + 2 * f.diff(x)]]
    found = algebra.right_nullspace([[dy, f, 0], [-dx, 0, f]])
    assert found in (jg.OperatorMatrix(column), -jg.OperatorMatrix(column))


@quick
@given(MODULES, ORDERINGS)
def test_prolongations_of_a_janet_basis_reduce_to_zero(A, ordering):
    basis = janet_basis(A, ordering=ordering)
    assert basis.contains(A)
    for row, free in zip(rows(basis.matrix), basis.multiplicative_variables, strict=True):
        for variable in (x, y, dx, dy, *A._coefficients()):
            assert variable in free or basis.contains(variable * row)


@quick
@given(MODULES, ORDERINGS)
def test_both_kinds_of_basis_agree(A, ordering):
    janet, groebner = (kind(A, ordering=ordering) for kind in (janet_basis, groebner_basis))
    assert groebner.contains(janet.matrix) and janet.contains(groebner.matrix)
    assert set(rows(groebner.leading_monomials)) <= set(rows(janet.leading_monomials))
    for lead in rows(janet.leading_monomials):
        assert groebner.reduce(lead) != lead
    probe = [x * dx**2 * dy + y] * A.shape[1]
    assert janet.reduce(probe) == groebner.reduce(probe)
    assert groebner.contains([probe] - groebner.reduce(probe))


@quick
@given(st.lists(operators([1, 1, a], order=3), min_size=2, max_size=3))
def test_constant_coefficients_give_sympys_basis(generators):
    symbols = sp.symbols("p q")

    def commutative(operator):
        return sum(c * sp.prod(map(sp.Pow, symbols, index)) for index, c in operator._terms)

    polynomials = [p for p in map(commutative, generators) if p != 0]
    expected = sp.groebner(polynomials, *symbols, order="grevlex", domain=sp.QQ.frac_field(a))
    found = groebner_basis([[g] for g in generators]).matrix
    assert found.shape[0] == len(expected.exprs)
    for row, polynomial in zip(rows(found), reversed(expected.exprs), strict=True):
        assert sp.cancel(commutative(row[0, 0]) - polynomial) == 0


@quick
@given(matrices(operators([1, x, y, sp.exp(x / a)], order=1, terms=2), 1, 2))
def test_nullspaces_annihilate(A):
    B = algebra.right_nullspace(A)
    assert B.shape[1] and oracle.vanishes(A, B)
    L = algebra.left_nullspace(B)
    assert oracle.vanishes(L, B)
    assert groebner_basis(L, ordering=algebra.EliminatePartials()).contains(A)


def test_a_row_may_bring_new_functions():
    basis = janet_basis([[dx, dy]])
    assert basis.contains([sp.sin(y) * dx, sp.sin(y) * dy])
    assert basis.reduce([dx * sp.exp(x / a), 0]) == [[sp.exp(x / a) / a, -sp.exp(x / a) * dy]]
    assert not basis.contains([dx * abs(x), dy * abs(x)])


def test_declared_relations_and_nullspaces():
    circle = DifferentialAlgebra((x, y), {F: [G, 0], G: [-F, 0]}, relations=[F**2 + G**2 - 1])
    assert groebner_basis([[F * dx], [G * dx]], algebra=circle).matrix == dx
    B = algebra.right_nullspace([[dx, -F]], algebra=circle)
    explicit = B._map(lambda e: jg.Operator._from_terms(
        (x, y), {i: c.subs({F: sp.sin(x), G: sp.cos(x)}) for i, c in e._terms}
    ))  # fmt: skip
    assert oracle.same_image(explicit, jg.parametrize([[dx, -sp.sin(x)]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DifferentialAlgebra((x, y), {E: [E, E]}), "not the derivative"),
        (lambda: DifferentialAlgebra((x, y), {F: [F]}), "one derivative for each"),
        (lambda: DifferentialAlgebra((x, y), {a: [a, a]}), "must be one function"),
        (lambda: DifferentialAlgebra((x, y), {F: [y, 0]}), "mixed derivatives"),
        (lambda: DifferentialAlgebra((x, y), {F: [G, 0]}), "no polynomial"),
        (lambda: DifferentialAlgebra((x, y), {F: [F, 0]}, relations=[F - 1]), "does not follow"),
        (lambda: groebner_basis(sp.sin(x) * dx, algebra=PAPER), "no polynomial"),
        (lambda: groebner_basis([[dx], [F]]), "ever higher derivatives"),
        (lambda: groebner_basis(dx, ordering="lex"), "Expected an ordering"),
        (lambda: groebner_basis(dx, ordering=algebra.EliminatePositions(2)), "Cannot eliminate"),
        (lambda: algebra.WeightedDegRevLex(weights={dx: 0}), "positive"),
        (lambda: janet_basis(dx, ordering=algebra.WeightedDegRevLex(weights={E: 1})), "none of"),
        (lambda: groebner_basis([[dx, dy]]).reduce([dx]), "2 entries"),
        (lambda: groebner_basis(dx).contains(jg.partials(x)[0]), "differ"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jg.JaxGPError, match=message):
        call()
