"""Which rows are left out, and why."""

from collections.abc import Collection

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from jaxgp._command._reading._text import TableError
from jaxgp._command._vectors import Vectors

# Programs mark a failed vector with a number such as 9.99e9.
_LARGEST_SPEED = 1e9
# So many zero vectors side by side are a blanked area, and no measurement.
_LEAST_BLOCK = 4


class Tally:
    """The rows that remain, and how many were left out for each reason. The first reason counts."""

    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, bool)
        self.counts: dict[str, int] = {}

    def leave_out(self, marks: np.ndarray, reason: str) -> None:
        """`marks` has an entry for each row that remains."""
        if marks.any():
            self.counts[reason] = int(marks.sum())
            self.kept[self.kept] = ~marks


def valid_rows(vectors: Vectors, keep: Collection[str]) -> Tally:
    """Without what the file itself marks as invalid. `keep` may hold `flagged` and `zeros`."""
    tally = Tally(len(vectors.X))
    reasons = {}
    if vectors.flags and "flagged" not in keep:
        reasons[f"flagged ({' or '.join(vectors.flags)})"] = np.any([*vectors.flags.values()], 0)
    if "huge" not in keep:
        speed = np.hypot.reduce(np.nan_to_num(vectors.Y, posinf=1e99, neginf=1e99), axis=1)
        reasons["with a magnitude over 1e9"] = speed > _LARGEST_SPEED
    is_zero = (vectors.Y == 0).all(axis=1)
    if "zeros" not in keep and _has_block(vectors.X, is_zero):
        reasons["exactly zero, as in a blanked area"] = is_zero
    reasons["without a velocity"] = np.isnan(vectors.Y).all(axis=1)
    for reason, marks in reasons.items():
        tally.leave_out(marks[tally.kept], reason)
    if (gaps := tally.kept & ~np.isfinite(vectors.X).all(axis=1)).any():
        raise TableError(
            f"Line {vectors.lines[gaps.argmax()]} has a velocity, but not a whole position."
        )
    return tally


def _has_block(X: np.ndarray, is_marked: np.ndarray) -> bool:
    """Whether some marked rows form a group, in which each is a nearest neighbour of another."""
    is_located = np.isfinite(X).all(axis=1)
    X, is_marked = X[is_located], is_marked[is_located]
    (marked,) = np.nonzero(is_marked)
    if len(marked) < _LEAST_BLOCK:
        return False
    neighbours = KDTree(X).query(X[marked], min(len(X), 1 + 2 * X.shape[1]))[1]
    own, which = np.nonzero(is_marked[neighbours])
    other = np.searchsorted(marked, neighbours[own, which])
    links = coo_array((np.ones(len(own)), (own, other)), shape=(len(marked),) * 2)
    groups = connected_components(links, directed=False)[1]
    return bool(np.bincount(groups).max() >= _LEAST_BLOCK)
