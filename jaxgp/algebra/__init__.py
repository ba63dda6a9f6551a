"""Exact algebra of linear differential operators: bases, nullspaces and their orderings."""

from jaxgp.algebra._budget import budget
from jaxgp.algebra._nullspace import involution, left_nullspace, right_nullspace

__all__ = ["budget", "involution", "left_nullspace", "right_nullspace"]
