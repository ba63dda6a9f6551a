"""Exact algebra of linear differential operators: bases, nullspaces and their orderings."""

from jaxgp.algebra._bases import groebner_basis, janet_basis
from jaxgp.algebra._budget import budget
from jaxgp.algebra._declared import DifferentialAlgebra
from jaxgp.algebra._nullspace import involution, left_nullspace, right_nullspace
from jaxgp.algebra._orderings import (
    EliminatePartials,
    EliminatePositions,
    PositionOverTerm,
    TermOverPosition,
    WeightedDegRevLex,
)

__all__ = [
    "DifferentialAlgebra",
    "EliminatePartials",
    "EliminatePositions",
    "PositionOverTerm",
    "TermOverPosition",
    "WeightedDegRevLex",
    "budget",
    "groebner_basis",
    "involution",
    "janet_basis",
    "left_nullspace",
    "right_nullspace",
]
