"""Exact algebra of linear differential operators: bases, nullspaces and their orderings."""

from jaxgp.algebra._bases._budget import budget
from jaxgp.algebra._modules._declared import DifferentialAlgebra
from jaxgp.algebra._modules._nullspace import involution, left_nullspace, right_nullspace
from jaxgp.algebra._modules._orderings import (
    EliminatePartials,
    EliminatePositions,
    PositionOverTerm,
    TermOverPosition,
    WeightedDegRevLex,
)
from jaxgp.algebra._modules._row_bases import groebner_basis, janet_basis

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
