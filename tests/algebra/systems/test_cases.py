"""Every system, wall and condition in `cases`."""

import pytest

from tests.algebra import cases, oracle


def each(selection):
    return pytest.mark.parametrize("case", selection, ids=lambda case: case.name)


@each(cases.ALL)
def test_verdict_columns_and_image(case):
    verdict, B = case.solve()
    assert verdict == getattr(case, "parametrizable", True)
    assert case.columns is None or B.shape[1] <= case.columns
    assert bool(B.shape[1]) == (case.columns != 0)
    expected = case.expected()
    if isinstance(case, cases.Flow):
        assert expected == B
    elif expected is not None:
        assert oracle.same_image(B, expected)


@each([case for case in cases.FLOWS if "three exponentials" not in case.name])
def test_flow_image_by_membership(case):
    # Another set of generators, so that membership is more than a comparison of rows.
    B, expected = case.solve()[1], case.expected()
    assert oracle.same_image(B, (expected * -3).hstack(expected * case.coords[0]))


@each(cases.ALL)
def test_demands_hold_for_undefined_functions(case):
    B = case.solve()[1]
    for wall, operator in case.demands():
        assert oracle.vanishes(operator, B, wall)


@each([case for case in cases.ALL if isinstance(case, cases.System) and case.columns > 1])
def test_no_column_is_redundant(case):
    B = case.solve()[1]
    for j in range(B.shape[1]):
        assert not oracle.spans(B[:, :j].hstack(B[:, j + 1 :]), B[:, j])


def test_the_checks_can_fail():
    P, wall = cases.potential(cases.PLANE), cases.CIRCLE
    assert not oracle.vanishes([[1, 0]], P * wall, wall)
    assert not oracle.vanishes(cases.divergence(cases.PLANE), wall * P)
    assert not oracle.same_image(P * wall, P * wall**2)


def test_the_cube_is_larger_than_the_plain_form():
    (cube,) = (case for case in cases.FLOWS if case.name == "cube")
    B, plain = cube.solve()[1], cases.curl(cases.SPACE) * cube.wall**2
    assert oracle.spans(B, plain)
    assert not oracle.spans(plain, B)
