"""Kernels and their derivatives against closed forms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp
from scipy import special

import jaxgp as jg
from tests.oracles import assert_close, rbf, squared_distance, symbolic_covariance
from tests.small_models import KEY, LINE, PLANE, d, dx, dy, points, x, y


class RationalQuadratic(jg.Kernel):
    lengthscale: jax.Array
    shape: float

    def evaluate(self, x1, x2):
        return (1 + jnp.sum((x1 - x2) ** 2) / self.lengthscale**2) ** -self.shape


class Quadratic(jg.Kernel):
    """With a constructor of its own, which knows nothing of the base class."""

    offset: float

    def __init__(self, root):
        self.offset = root**2

    def evaluate(self, x1, x2):
        return (x1 @ x2 + self.offset) ** 2


def matern_52(a, b):
    r = sp.sqrt(5 * squared_distance(a, b, [0.7, 1.2]))
    return 2 * (1 + r + r**2 / 3) * sp.exp(-r)


def periodic(a, b):
    sines = sp.sin(sp.pi * (a[0] - b[0]) / 1.5) ** 2 + sp.sin(sp.pi * (a[1] - b[1]) / 2) ** 2
    return 3 * sp.exp(-2 * sines / 0.8**2)


FORMULAS = [
    (Quadratic(0.5), lambda a, b: (np.dot(a, b) + 0.25) ** 2),
    (jg.Matern(2.5, lengthscale=[0.7, 1.2], variance=2), matern_52),
    (jg.Periodic(period=[1.5, 2], lengthscale=0.8, variance=3), periodic),
    (jg.Linear(variance=2) + jg.Constant(variance=3), lambda a, b: 2 * np.dot(a, b) + 3),
    (
        2 * jg.RBF(lengthscale=[0.5], active_dims=[1]) * jg.Linear(active_dims=0),
        lambda a, b: 2 * rbf(0.5)(a[1:], b[1:]) * a[0] * b[0],
    ),
    (jg.RBF(lengthscale=[0.5, 2], active_dims=[1, 0]), rbf([2, 0.5])),
    (RationalQuadratic(2, 1.5), lambda a, b: (1 + squared_distance(a, b, 2)) ** -1.5),
    (RationalQuadratic(1, 2.0, active_dims=[1]), lambda a, b: (1 + (a[1] - b[1]) ** 2) ** -2),
]


@pytest.mark.parametrize(("kernel", "formula"), FORMULAS, ids=lambda k: type(k).__name__)
def test_operators_on_each_kernel(kernel, formula):
    B = jg.OperatorMatrix([[1], [y * dx], [dx * dy + dy**2]])
    X1, X2 = points(3), points(4, seed=1)
    assert_close(
        jg.GP(kernel, B).covariance(X1, X2), symbolic_covariance(B, formula)(X1, X2), 1e-10
    )


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, 3.5, 4.5, 10.5])
def test_matern_equals_the_bessel_form(nu):
    distances = np.geomspace(1e-3, 20, 12)
    z = np.sqrt(2 * nu) * distances
    expected = 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
    actual = jg.GP(jg.Matern(nu), LINE).covariance([0.0], distances)[0, :, 0]
    np.testing.assert_allclose(actual, expected, rtol=1e-11)


@pytest.mark.parametrize("nu", [1.5, 2.5, 3.5, 4.5])
def test_matern_highest_derivative_at_and_near_zero_distance(nu):
    order = int(nu)
    # The moment of the spectral density, a Student distribution.
    expected = np.prod([(2 * k - 1) * nu / (nu - k) for k in range(1, order + 1)])
    distances = [0, 1e-300, 1e-160, 1e-100, 1e-30, 1e-12, 1e-9, 1e-6]
    actual = jg.GP(jg.Matern(nu), d**order).covariance([0.0], distances)
    np.testing.assert_allclose(actual.ravel(), expected, rtol=1e-4)


def test_matern_52_known_values():
    kernel = jg.Matern(2.5)
    assert_close(jg.GP(kernel, [[dx], [dy]]).covariance([0.3, 0.4]), 5 / 3 * np.eye(2), 1e-14)
    assert_close(jg.GP(kernel, d**2).variance([0.3]), [25.0], 1e-14)
    assert_close(jg.GP(kernel, dx * dy).variance([0.3, 0.4]), [25 / 3], 1e-14)
    value_with_slope = jg.GP(kernel, [[1], [d]]).covariance([1.0], [0.0])[0, 1]
    assert value_with_slope == pytest.approx(0.5764, abs=1e-4)


def test_matern_slope_in_the_lengthscale_at_zero_distance():
    def variance(length, nu, order):
        return jg.GP(jg.Matern(nu, lengthscale=length), d**order).variance([0.0])[0]

    assert jax.grad(variance)(1.0, 2.5, 2) == pytest.approx(-4 * 25)
    assert jax.grad(variance)(1.0, 0.5, 0) == 0


@pytest.mark.parametrize(
    ("build", "smallest"),
    [
        (lambda: jg.GP(jg.Matern(0.5), dx), 1.5),
        (lambda: jg.GP(jg.Matern(0.5), dx + dx * dy**2), 3.5),
        (lambda: jg.GP(jg.RBF() + jg.RBF() * jg.Matern(1.5), dx * dy), 2.5),
        (lambda: jg.GP(jg.Matern(1.5), dx).pushforward(dy), 2.5),
        (
            lambda: jg.GP(jg.Matern(2.5), dx).condition(
                jg.Observations([[0, 0]], [0], noise_variance=0, operator=dx**2)
            ),
            3.5,
        ),
    ],
)
def test_a_rough_matern_names_the_smallest_nu(build, smallest):
    with pytest.raises(ValueError, match=f"smallest nu that works is {smallest}"):
        build()


def test_roughness_counts_only_where_it_is_differentiated():
    rough_in_y = jg.RBF(active_dims=[0]) * jg.Matern(0.5, active_dims=[1])
    assert_close(jg.GP(rough_in_y, dx**2).variance([0, 0]), [3.0])
    assert_close(jg.GP([jg.RBF(), jg.Matern(0.5)], [[dx, x]]).variance([2, 0]), [5.0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jg.RBF(lengthscale=0), "positive"),
        (lambda: jg.RBF(variance=np.inf), "finite"),
        (lambda: jg.RBF(variance=[1, 2]), "expected a scalar"),
        (lambda: jg.Matern(2), "nu must be"),
        (lambda: jg.Periodic(period=-1), "period"),
        (lambda: -1 * jg.RBF(), "positive"),
        (lambda: jg.RBF(active_dims=[0, 0]), "distinct"),
        (lambda: jg.GP(jg.RBF(active_dims=[2]), PLANE), "does not fit 2 coordinates"),
        (lambda: jg.RBF()(points(3), points(3)), "two points"),
        (lambda: jg.GP(RationalQuadratic(np.ones(2), 1.0), PLANE).variance([0, 0]), "scalar"),
        (lambda: jg.GP(RationalQuadratic(1, 1), PLANE).sample_function(KEY), "random features"),
    ],
)
def test_bad_kernels(build, message):
    with pytest.raises(jg.JaxGPError, match=message):
        build()


def test_a_whole_number_is_a_hyperparameter_unless_it_is_declared_a_count():
    class Power(jg.Kernel):
        offset: jax.Array
        degree: int

        def evaluate(self, x1, x2):
            return (x1 @ x2 + self.offset) ** self.degree

    prior = jg.GP([jg.RBF() + Power(3, 2)], jg.operators.identity([x]))
    assert prior.kernel[0].right.degree == 2
    slopes = eqx.filter_grad(lambda prior: prior.variance([1.0])[0])(prior)
    assert slopes.kernel[0].right.offset == pytest.approx(8)
    assert slopes.kernel[0].right.degree is None
