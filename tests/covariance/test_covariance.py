"""Operators applied to kernels by autodiff, against SymPy's derivatives."""

import itertools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgp as jg
from tests.oracles import as_matrix, assert_close, dense_posterior, rbf, symbolic_covariance
from tests.small_models import DISC_FLOW, LINE, d, dx, dy, points, x, y, z


def random_operator(rng, coords, shape, order):
    partials = jg.partials(*coords)
    indices = [i for i in itertools.product(range(4), repeat=len(coords)) if sum(i) <= order]
    highest = [index for index in indices if sum(index) == order]

    def term(choices):
        a, b = rng.choice(coords, 2)
        operator = rng.choice([a * b + 1, sp.sin(a) + 2, sp.exp(a / 2), sp.pi, b * sp.cos(a)])
        for partial, power in zip(partials, choices[rng.integers(len(choices))], strict=True):
            operator = operator * partial**power
        return int(rng.integers(1, 4)) * operator

    rows = [[term(highest) - term(indices) for _ in range(shape[1])] for _ in range(shape[0])]
    return jg.OperatorMatrix(rows, coords)


@pytest.mark.parametrize(
    ("seed", "coords", "shape", "order"),
    [
        (0, (x,), (1, 1), 3),
        (1, (x, y), (2, 1), 1),
        (2, (x, y), (1, 2), 3),
        (3, (x, y), (2, 2), 2),
        (4, (x, y, z), (3, 2), 1),
        (5, (x, y, z), (1, 1), 3),
        (6, (x, y), (2, 3), 0),
    ],
)
def test_random_operators(seed, coords, shape, order):
    rng = np.random.default_rng(seed)
    B = random_operator(rng, coords, shape, order)
    lengths = rng.uniform(0.6, 1.5, (shape[1], len(coords)))
    prior = jg.GP([jg.RBF(lengthscale=row, variance=1.7) for row in lengths], B)
    expected = symbolic_covariance(B, [rbf(row, 1.7) for row in lengths])
    X, X_new = points(5, len(coords), seed), points(4, len(coords), seed + 10)
    assert_close(prior.covariance(X, X_new), expected(X, X_new), 1e-10)

    # The mean and the variance take their own routes through autodiff.
    Y = rng.normal(size=(5, shape[0]))
    mean, covariance, _ = dense_posterior(expected, X, Y, 2.0, X_new)
    actual = prior.condition(jg.Observations(X, Y, noise_variance=2.0)).predict(X_new)
    assert_close(actual[0], mean)
    assert_close(actual[1].ravel(), np.diag(as_matrix(covariance)))


def test_one_kernel_serves_every_column():
    B = jg.OperatorMatrix([[dx, y * dy], [0, dx * dy], [0, 0]])
    X = points(3)
    assert_close(jg.GP(jg.RBF(), B).covariance(X), symbolic_covariance(B, rbf())(X, X), 1e-12)


@settings(max_examples=30)
@given(st.floats(0.05, 20), st.floats(1e-6, 1e6), st.integers(0, 2**31))
def test_covariance_is_symmetric_positive_and_holds_the_variance(lengthscale, variance, seed):
    prior = jg.GP(jg.RBF(lengthscale=lengthscale, variance=variance), DISC_FLOW)
    X = points(8, seed=seed)
    matrix = as_matrix(prior.covariance(X))
    assert_close(matrix, matrix.T, 1e-13)
    assert_close(prior.variance(X).ravel(), np.diag(matrix), 1e-13)
    assert np.linalg.eigvalsh(matrix).min() > -1e-13 * matrix.max()


@pytest.mark.parametrize("count", [255, 259])
def test_the_mean_from_a_short_and_an_unrolled_loop(count):
    X, X_new = np.linspace(0, 9, count), np.linspace(0.1, 8, 7)
    posterior = jg.GP(jg.RBF(), LINE).condition(jg.Observations(X, np.cos(X), noise_variance=0.1))
    K, cross = (np.exp(-(np.subtract.outer(at, X) ** 2) / 2) for at in (X, X_new))
    expected = cross @ np.linalg.solve(K + 0.1 * np.eye(count), np.cos(X))
    assert_close(posterior.mean(X_new)[:, 0], expected)


def test_integral_has_the_known_variance_and_moves_the_mean():
    nodes, weights = np.polynomial.legendre.leggauss(12)
    X, weights = (nodes[None, :, None] + 1) / 2, weights[None] / 2
    prior = jg.GP(jg.RBF(), LINE)
    zero = jg.Observations(X, [0.0], noise_variance=0, weights=weights)
    variance = np.exp(-2 * prior.log_marginal_likelihood(zero)) / (2 * np.pi)
    assert variance == pytest.approx(0.92431, abs=1e-5)
    posterior = prior.condition(jg.Observations(X, [3.0], noise_variance=0, weights=weights))
    assert_close(weights @ posterior.mean(X[0]), [[3.0]])


def test_integral_of_a_slope_is_a_difference_of_values():
    nodes, weights = np.polynomial.legendre.leggauss(16)
    prior = jg.GP(jg.RBF(), jg.OperatorMatrix([[1 + x**2]], [x]), mean=sp.sin(x))
    integral = jg.Observations(
        nodes[None], [2], noise_variance=0.1, weights=weights[None], operator=d
    )
    difference = jg.Observations([[-1, 1]], [2], noise_variance=0.1, weights=[[-1, 1]])
    for a, b in zip(
        *(prior.condition(o).predict(nodes) for o in (integral, difference)), strict=True
    ):
        assert_close(a, b)
