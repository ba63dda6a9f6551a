"""The regular forms of the distances, against quadrature and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgp._priors._flow._centrelines import Loop
from jaxgp._priors._flow._distances import Margins, Polylines, _angle, _least_row
from jaxgp._priors._flow._segments import distances, segments_of

NODES, WEIGHTS = np.polynomial.legendre.leggauss(400)


def quadrature(vertices):
    """Points along a line, and the vector that each stands for."""
    start, step = vertices[:-1, None], np.diff(vertices, axis=0)[:, None]
    points = start + (NODES[:, None] + 1) / 2 * step
    return np.concatenate(points), np.concatenate(step * WEIGHTS[:, None] / 2)


def by_quadrature(vertices, point):
    """The distance, and the step to the foot."""
    nodes, steps = quadrature(vertices)
    weights = np.linalg.norm(steps, axis=1) / ((nodes - point) ** 2).sum(axis=1)
    return np.array([np.pi, *weights @ (nodes - point)]) / weights.sum()


@jax.jit
def jet(segments, point):
    """The distance and the step, with their first and second derivatives."""
    wall = Polylines(segments, jnp.ones((1, 4)), jnp.ones(4))

    def distance(point):
        found = wall.distance((point[:1], point[1:]), Margins(1e-15, 1e-5))
        return jnp.stack([found.distance, *found.step]).ravel()

    return distance(point), jax.jacfwd(distance)(point), jax.jacfwd(jax.jacfwd(distance))(point)


HEIGHTS = st.lists(st.floats(-0.5, 0.5), min_size=5, max_size=5)


@settings(max_examples=25)
@given(HEIGHTS, st.integers(0, 3), st.floats(-3, 4), st.sampled_from([0, 1e-9, 0.01, 0.3, -1]))
def test_beside_a_polyline_and_on_the_extension_of_a_segment(heights, index, along, across):
    vertices = np.stack([np.arange(5.0), heights], axis=1)
    point = vertices[index] + along * (vertices[index + 1] - vertices[index]) + [0, across]
    if distances(point[None], segments_of(vertices))[0] < 0.1:
        point += [0, 1.2]
    values, gradients, curvatures = jet(segments_of(vertices), point)
    steps = 1e-4 * np.eye(2)

    def difference(function):
        return lambda at: np.stack([function(at + h) - function(at - h) for h in steps], -1) / 2e-4

    def exact(at):
        return by_quadrature(vertices, at)

    np.testing.assert_allclose(values, exact(point), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(gradients, difference(exact)(point), atol=1e-5)
    np.testing.assert_allclose(curvatures, difference(difference(exact))(point), atol=1e-3)


@settings(max_examples=25)
@given(HEIGHTS, st.integers(0, 3), st.floats(0.1, 0.9), st.sampled_from([0, -1e-7]))
def test_on_a_polyline_the_derivatives_are_those_from_the_fluid(heights, index, along, depth):
    segments = segments_of(np.stack([np.arange(5.0), heights], axis=1))
    (start, end), step = segments[index], np.diff(segments[index], axis=0)[0]
    normal, point = step[::-1] * [-1, 1] / np.linalg.norm(step), start + along * (end - start)
    on, beside = (jet(segments, point + height * normal) for height in (depth, 1e-7))
    assert not np.any(on[0])
    np.testing.assert_allclose(on[1][0], normal, atol=1e-12)
    for found, limit in zip(on, beside, strict=True):
        np.testing.assert_allclose(found, limit, atol=1e-3)


def test_cutting_a_segment_changes_nothing_even_at_the_cut():
    def wall(*cuts):
        return segments_of(np.array([-3, *cuts, 3])[:, None] * np.array([0.8, 0.6]))

    for point in np.array([(0, 0), (0.3, 0.9)]):
        for cut, whole in zip(jet(wall(-1, 0, 1), point), jet(wall(-2, 1, 2), point), strict=True):
            np.testing.assert_allclose(cut, whole, atol=1e-5)


def test_the_field_of_a_loop_is_that_of_biot_and_savart():
    vertices = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0.5), (0, 1, 0), (0, 0, 0.0)])
    X = np.array([(0.5, 0.2, 0.1), (2, 0, 0), (0.4, 0.5, -1)])
    loop = Loop(segments_of(vertices), np.ones(4), np.ones(()))
    distance, field = jax.jit(Loop.field)(loop, tuple(X.T))
    nodes, steps = quadrature(vertices)
    apart = X[:, None] - nodes
    terms = np.cross(steps, apart) / np.linalg.norm(apart, axis=2, keepdims=True) ** 3
    np.testing.assert_allclose(np.transpose(field), terms.sum(axis=1) / (4 * np.pi), atol=1e-12)
    np.testing.assert_allclose(distance, [by_quadrature(vertices, point)[0] for point in X])


def test_inside_a_round_polyline_each_point_is_its_own_foot():
    """By Poisson's formula. So it takes no Taylor step, and its prior is not the formula's."""
    angles, radii = np.linspace(0, 2 * np.pi, 201), np.array([0, 0.3, 0.6, 0.9])
    ring = segments_of(np.c_[np.cos(angles), np.sin(angles)])
    wall = Polylines(jnp.asarray(ring), jnp.ones((1, 200)), jnp.ones(200))
    found = jax.jit(Polylines.distance)(wall, (0.6 * radii, 0.8 * radii), Margins(1e-15, 1e-5))
    np.testing.assert_allclose(found.distance[0], (1 - radii**2) / 2, atol=1e-3)
    np.testing.assert_allclose(found.step, 0, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_vectorised_angle_and_minimum_equal_numpys(dtype):
    rng = np.random.default_rng(0)
    height, base = (10 ** rng.uniform(-9, 2, (2, 200, 50))).astype(dtype)
    base *= rng.choice([-1, 0, 1], base.shape).astype(dtype)
    tolerance = 4 * np.finfo(dtype).eps
    np.testing.assert_allclose(_angle(height, base), np.arctan2(height, base), rtol=tolerance)
    np.testing.assert_array_equal(_least_row(height), height.argmin(axis=0))
