"""The vorticity on the walls of closed-form flows, and its band."""

import numpy as np
import pytest

import jaxgp as jg
from bench.shear import CASES, as_polygon, x, y

STOKES = CASES["Stokes flow round a cylinder"]
# The manual gives the figures by which these miss.
BEYOND = ("A separation bubble", "A turning cylinder in a vessel")
BEYOND += ("A layer on a polygon", "A pipe with a throat")


def assert_trusted(scores):
    error, coverage, deviation = np.mean(scores, axis=0)
    assert error <= 0.12
    assert coverage >= 0.8
    assert deviation <= 0.25


@pytest.mark.slow
def test_a_hundred_readings_round_a_cylinder():
    # With a prescribed profile the error is 0.21, and the band holds 9%.
    assert_trusted([STOKES.scores(100, seed=0)])


def test_dense_readings_over_a_plate():
    # With one roughness for the layer and the stream, the error is 0.42 and the band holds nothing.
    assert_trusted([CASES["A growing layer on a plate"].scores(5000, 0, jg.Splines())])


def test_a_polygon_has_the_distance_of_the_formula_that_it_follows():
    readings, radii = STOKES.readings(40, seed=0), np.array([1.5, 2.5, 3.5])
    prior = jg.flow((x, y), as_polygon(STOKES).walls, like=readings, bounds=STOKES.bounds)
    geometry = prior._field.geometry
    found = geometry.region.size * geometry._distances((0.6 * radii, 0.8 * radii), {}).distance
    np.testing.assert_allclose(found[0], (radii**2 - 1) / (2 * radii), rtol=2e-3)


def test_holding_the_boundary_layer_holds_its_shape():
    readings = STOKES.readings(10, seed=0)
    prior = jg.flow((x, y), STOKES.fluid, like=readings, params={"boundary_layer": 0.3})
    result = jg.fit(prior, readings, fixed="boundary_layer", restarts=0)
    assert result.prior.params == prior.params
    assert result.prior.kernel[-1] == prior.kernel[-1]
    assert result.prior.kernel[0].variance != prior.kernel[0].variance


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if name not in BEYOND])
@pytest.mark.parametrize(("count", "kernel"), [(100, None), (5000, jg.Splines())])
def test_every_case(name, count, kernel):
    assert_trusted([CASES[name].scores(count, seed, kernel) for seed in range(5)])


@pytest.mark.parametrize("axisymmetric", [True, False])
def test_a_wall_with_a_gaussian_bump_keeps_its_distance_far_from_the_bump(axisymmetric):
    pipe = CASES["A pipe with a throat"]
    radius = pipe.fluid[0].gts
    walls = pipe.fluid if axisymmetric else [y**2 < radius**2]
    prior = jg.flow((x, y), walls, like=pipe.readings(40, 0), axisymmetric=axisymmetric)
    geometry = prior._field.geometry
    found = geometry._distances((np.array([0.0]), np.array([0.5])), {}).distance.min()
    # About an axis, the wall's mirror image counts too.
    expected = 1 / (1 / 0.4945 + axisymmetric / 1.4945)
    assert geometry.region.size * found == pytest.approx(expected, rel=0.03)
