"""Checks that use SymPy's own derivatives and high-precision numbers, and no basis code."""

import itertools
import random

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

import jaxgp as jg

DIGITS = 60


def act(matrix, functions):
    """The matrix applied to a list of expressions."""
    return [
        sp.Add(
            *(
                coefficient * sp.diff(function, *zip(matrix.coords, index, strict=True))
                for j, function in enumerate(functions)
                for index, coefficient in matrix[i, j]._terms
            )
        )
        for i in range(matrix.shape[0])
    ]


def undefined(matrix):
    """One undefined function for each column."""
    return [sp.Function(f"g{j}")(*matrix.coords) for j in range(matrix.shape[1])]


def _number(rng):
    return sp.Float(rng.uniform(0.2, 1.4), DIGITS)


def _point_on(factor, coords, values, rng):
    """Moves one coordinate of a random point onto the zeros of `factor`."""
    for _ in range(200):
        point = values | {coord: _number(rng) * rng.choice([1, -1, 2]) for coord in coords}
        moved = rng.choice([coord for coord in coords if factor.has(coord)])
        along = sp.lambdify(
            moved, factor.xreplace({s: point[s] for s in point if s != moved}), "mpmath"
        )
        # Newton's method is too slow at a double root, and those in the cases lie at 1.
        if factor.free_symbols == {moved} and sp.simplify(factor.subs(moved, 1)) == 0:
            return point | {moved: sp.Float(1, DIGITS)}
        try:
            with mpmath.workdps(DIGITS):
                root = mpmath.findroot(along, mpmath.mpf(point[moved]), tol=1e-100, maxsteps=60)
        except (ValueError, ZeroDivisionError, TypeError):
            continue
        if isinstance(root, mpmath.mpf) and abs(root) < 5:
            return point | {moved: sp.Float(root, DIGITS)}
    raise AssertionError(f"No point found on {factor} = 0.")


def largest_values(expressions, coords, wall=None):
    """The largest size among `expressions`: at a random point, or on each factor of the wall.

    Undefined functions and their derivatives take independent random values.
    """
    rng, together = random.Random(0), sp.Tuple(*expressions)
    unknowns = together.atoms(sp.Derivative, AppliedUndef) | together.free_symbols
    unknowns |= set() if wall is None else wall.free_symbols
    values = {unknown: _number(rng) for unknown in sorted(unknowns, key=str)}
    factors = [f.base if f.is_Pow else f for f in sp.Mul.make_args(wall or 1) if f.has(*coords)]
    points = [_point_on(factor, coords, values, rng) for factor in factors] or [values]
    return [max((abs(e.xreplace(p).evalf(DIGITS)) for e in together), default=0) for p in points]


def vanishes(operator, B, wall=None):
    """Whether `operator` takes every image of `B` to zero, on the wall or else everywhere."""
    images = act(jg.OperatorMatrix(operator, B.coords), act(B, undefined(B)))
    return max(largest_values(images, B.coords, wall)) < 1e-25


def stays_free(operator, B, wall):
    images = act(jg.OperatorMatrix(operator, B.coords), act(B, undefined(B)))
    return min(largest_values(images, B.coords, wall)) > 1e-8


def spans(B, columns):
    """Whether the columns lie in the image of `B`."""
    basis = jg.algebra.groebner_basis(
        jg.algebra.involution(B), ordering=jg.algebra.EliminatePartials()
    )
    return basis.contains(jg.algebra.involution(columns))


def same_image(first, second):
    return all(itertools.starmap(spans, [(first, second), (second, first)]))
