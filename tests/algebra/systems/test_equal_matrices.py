"""A boundary's matrix intersects alike however it was made: its condition is in its entries."""

import pickle
import subprocess
import sys

import pytest
import sympy as sp

import jaxgp as jg
from jaxgp.algebra._systems._conditions import Condition, condition_of
from tests.algebra import cases, oracle
from tests.algebra.cases import CIRCLE, ELLIPSE, PLANE, SPLINE, a, potential, traction
from tests.algebra.strategies import dx, dy, x, y

P, END = potential(PLANE), jg.dirichlet(x - 3, PLANE)
AIRY = jg.OperatorMatrix([[dy**2], [-dx * dy], [dx**2]])
HILL, WEDGE, TRIANGLE = y - SPLINE, (y - x) * (y + 2 * x), 3 * (y - x) * (y + 2 * x) * (y - 1)


def across(wall):
    return wall.diff(x) * dx + wall.diff(y) * dy


# The wall, the condition, and what it is intersected with.
CONDITIONS = {
    "Neumann": (CIRCLE, across(CIRCLE), END),
    "Neumann in closed form": (HILL, across(HILL), END),
    "Robin": (CIRCLE, across(CIRCLE) + a, END),
    "Robin in closed form": (HILL, across(HILL) + a, END),
    "a rate that varies": (y, dy + 1 + x**2, END),
    "slip, scaled": (3 * y, [[0, 3]], P),
    "slip at corners": (x * y, [[y, x]], P),
    "slip in a wedge": (WEDGE, [[WEDGE.diff(x), WEDGE.diff(y)]], P),
    "slip in a triangle": (TRIANGLE, [[TRIANGLE.diff(x), TRIANGLE.diff(y)]], P),
    "no traction": (HILL, traction(HILL, PLANE), AIRY),
    "no vorticity": (CIRCLE, [[-dy, dx]], P),
    "a free surface": (ELLIPSE, [[x / 2, 2 * y], [-dy, dx]], P),
}


def matrix_of(name):
    wall, condition, _ = CONDITIONS[name]
    return jg.boundary(wall, jg.OperatorMatrix(condition, PLANE))


@pytest.mark.parametrize("name", CONDITIONS)
def test_the_matrix_gives_what_the_condition_itself_would(name):
    wall, condition, other = CONDITIONS[name]
    B, condition = matrix_of(name), jg.OperatorMatrix(condition, PLANE)
    rebuilt = [[B[i, j] for j in range(B.shape[1])] for i in range(B.shape[0])]
    expected = Condition(wall, condition).imposed_on(other)
    for equal in (B, rebuilt, pickle.loads(pickle.dumps(B))):
        assert jg.intersect(other, equal) == expected
    assert oracle.vanishes(condition, expected, wall)


def test_a_saved_boundary_intersects_alike_in_a_new_process(tmp_path):
    for number, name in enumerate(CONDITIONS):
        jg.save(tmp_path / f"boundary{number}", matrix_of(name))
        jg.save(tmp_path / f"other{number}", CONDITIONS[name][2])
    script = f"""
import jaxgp as jg
for n in range({len(CONDITIONS)}):
    jg.save(f"both{{n}}", jg.intersect(jg.load(f"other{{n}}"), jg.load(f"boundary{{n}}")))
"""
    script = f"import os, sys\nsys.path.insert(0, os.getcwd())\nos.chdir(sys.argv[1]){script}"
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    for number, (name, (_, _, other)) in enumerate(CONDITIONS.items()):
        assert jg.load(tmp_path / f"both{number}") == jg.intersect(other, matrix_of(name))


def test_a_matrix_with_a_constraint_of_its_own_keeps_it():
    insulated = jg.neumann(x * y, PLANE)
    pinned = jg.intersect(insulated, jg.dirichlet([x, y], PLANE, common=True))
    assert condition_of(insulated) and not condition_of(pinned)
    B = jg.intersect(END, pinned)
    assert sp.Matrix(oracle.act(B, oracle.undefined(B))).subs({x: 0, y: 0}).is_zero_matrix

    tangent = jg.slip(CIRCLE, PLANE)
    narrower = (tangent[:, :1] * (x - 5)).hstack(tangent[:, 1:])
    assert not condition_of(narrower)
    assert oracle.spans(narrower, jg.intersect(jg.operators.gradient(PLANE), narrower))


def test_systems_and_plain_walls_hold_no_condition():
    for B in (
        P,
        jg.dirichlet(CIRCLE, PLANE, size=2),
        jg.dirichlet([x, y], cases.SPACE, common=True),
    ):
        assert condition_of(B) is None


def test_the_scale_of_the_wall_stays():
    assert jg.intersect(P, jg.slip(3 * y, PLANE)) == P * (3 * y)
    assert condition_of(jg.neumann(3 * sp.exp(x) * y, PLANE)).wall == 3 * sp.exp(x) * y
