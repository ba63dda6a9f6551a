"""Which rows are left out, and why."""

import dataclasses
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
# The neighbours in the median test, and the χ² beyond which a row stands out from them.
_NEIGHBOURS, _FAR_OUT = 16, 36.0
# Beyond so many deviations from their median, a value is also held against their plane.
_SUSPECT = 3.0
# A normal variable's deviation, over its median absolute deviation.
_DEVIATION_PER_MEDIAN = 1.4826


def valid_rows(vectors: Vectors, keep: Collection[str]) -> tuple[Vectors, dict[str, int]]:
    """The rows that the file does not mark as invalid, and a count of the others by first reason.

    `keep` may hold `huge` and `zeros`.
    """
    X, Y = vectors.X, vectors.Y
    reasons = {}
    if vectors.flags:
        reasons[f"flagged ({' or '.join(vectors.flags)})"] = np.any([*vectors.flags.values()], 0)
    if "huge" not in keep:
        speed = np.hypot.reduce(np.nan_to_num(Y).clip(-1e99, 1e99), axis=1)
        reasons["with a magnitude over 1e9"] = speed > _LARGEST_SPEED
    is_zero = (Y == 0).all(axis=1)
    if "zeros" not in keep and _has_block(X, is_zero):
        reasons["exactly zero, as in a blanked area"] = is_zero
    reasons["without a velocity"] = np.isnan(Y).all(axis=1)

    kept, counts = np.ones(len(X), bool), {}
    for reason, marks in reasons.items():
        if count := int(np.sum(marks & kept)):
            counts[reason] = count
        kept &= ~marks
    for is_bad, fault in (
        (~np.isfinite(X), "a velocity, but not a whole position"),
        (np.isinf(Y), "an infinite velocity"),
    ):
        if (rows := kept & is_bad.any(axis=1)).any():
            raise TableError(f"Line {vectors.lines[rows.argmax()]} has {fault}.")
    lines = vectors.lines[kept]
    return dataclasses.replace(vectors, X=X[kept], Y=Y[kept], lines=lines, flags={}), counts


def require_spread(X: np.ndarray, Y: np.ndarray) -> None:
    """Refuse readings that cannot show a flow."""
    if len(X) < 2:
        raise TableError(
            f"{'Only one reading' if len(X) else 'No reading'} is left to fit. Check the columns, "
            "the walls and what marks a row as invalid."
        )
    if not np.ptp(X, axis=0).all():
        raise TableError("The readings must spread along every coordinate of --position.")
    if not np.nan_to_num(Y).any():
        raise TableError("Every velocity is zero. Check the columns, or choose --velocity.")


def stands_out(X: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """`(n,)`: the rows far from the median of their neighbours, for the scatter among those.

    This is the normalised median test of PIV. It passes what a smooth fit cannot resolve, since
    neighbours share that.
    """
    squares = np.zeros(len(X))
    for values in residuals.T:
        (rows,) = np.nonzero(~np.isnan(values))
        if len(rows) <= _NEIGHBOURS:
            continue
        neighbours = KDTree(X[rows]).query(X[rows], 1 + _NEIGHBOURS)[1][:, 1:]
        around = values[rows][neighbours]
        centre = np.median(around, axis=1)
        scatter = _DEVIATION_PER_MEDIAN * np.median(abs(around - centre[:, None]), axis=1)
        # A few neighbours can agree by chance.
        scatter = np.maximum(scatter, np.quantile(scatter, 0.75))
        offsets = abs(values[rows] - centre)
        # At an edge the neighbours lie to one side, so a slope shifts their median.
        for i in np.flatnonzero(offsets > _SUSPECT * scatter):
            steps = X[rows[neighbours[i]]] - X[rows[i]]
            offsets[i] = min(offsets[i], abs(values[rows[i]] - _extrapolated(steps, around[i])))
        squares[rows] += (offsets / np.where(scatter > 0, scatter, np.inf)) ** 2
    return squares > _FAR_OUT


def _extrapolated(steps: np.ndarray, values: np.ndarray) -> float:
    """At zero, the plane through the values `(m,)` at `steps` `(m, d)`."""
    return np.linalg.lstsq(np.column_stack([np.ones(len(steps)), steps]), values)[0][0]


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
