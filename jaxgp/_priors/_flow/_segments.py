"""Straight segments in NumPy: where they meet, and what hangs together.

An array of segments is `(m, 2, d)`: the start and the end of each.
"""

from typing import Any, NamedTuple

import numpy as np

# Pairs that are compared at a time.
PAIRS = 2**18


class Contacts(NamedTuple):
    """Places where two sets of segments meet: a segment of each set, and its point there."""

    first: np.ndarray
    second: np.ndarray
    on_first: np.ndarray
    on_second: np.ndarray


def segments_of(vertices: np.ndarray) -> np.ndarray:
    return np.stack([vertices[:-1], vertices[1:]], axis=1)


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Several arrays of segments in the plane, or none, as one."""
    return np.concatenate([np.zeros((0, 2, 2)), *parts])


def lengths(segments: np.ndarray) -> np.ndarray:
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)


def directions(segments: np.ndarray) -> np.ndarray:
    return (segments[:, 1] - segments[:, 0]) / lengths(segments)[:, None]


def cross(a: Any, b: Any) -> Any:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def closest(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """The point of each segment that is closest to the point in the same row."""
    start, along = segments[..., 0, :], segments[..., 1, :] - segments[..., 0, :]
    share = ((points - start) * along).sum(axis=-1) / (along**2).sum(axis=-1)
    return start + np.clip(share, 0, 1)[..., None] * along


def in_blocks(function: Any, rows: np.ndarray, width: int) -> np.ndarray:
    """`function(rows)` for a function that compares each row with `width` others."""
    blocks = np.array_split(rows, 1 + len(rows) * width // PAIRS)
    return np.concatenate([function(block) for block in blocks])


def distances(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """From each point to the nearest segment."""

    def of_block(block: np.ndarray) -> np.ndarray:
        squared = ((block[:, None] - closest(block[:, None], segments[None])) ** 2).sum(axis=2)
        return np.sqrt(squared.min(axis=1, initial=np.inf))

    return in_blocks(of_block, points, len(segments))


def contacts(first: np.ndarray, second: np.ndarray, tolerance: float) -> Contacts:
    """Every crossing, and every end that is within `tolerance` of a segment of the other set."""
    i, j = _overlapping_boxes(first, second, tolerance)
    a, b = first[i], second[j]
    candidates = [(a[:, end], closest(a[:, end], b)) for end in (0, 1)]
    candidates += [(closest(b[:, end], a), b[:, end]) for end in (0, 1)]
    along, across = a[:, 1] - a[:, 0], b[:, 1] - b[:, 0]
    with np.errstate(all="ignore"):
        share = np.nan_to_num(cross(b[:, 0] - a[:, 0], across) / cross(along, across))
    crossing = a[:, 0] + np.clip(share, 0, 1)[:, None] * along
    candidates.append((crossing, closest(crossing, b)))
    on_first, on_second = map(np.concatenate, zip(*candidates, strict=True))
    meet = np.linalg.norm(on_first - on_second, axis=1) <= tolerance
    i, j = np.tile(i, len(candidates)), np.tile(j, len(candidates))
    return Contacts(i[meet], j[meet], on_first[meet], on_second[meet])


def _overlapping_boxes(first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    low, high = first.min(axis=1) - tolerance, first.max(axis=1) + tolerance
    other_low, other_high = second.min(axis=1).T.copy(), second.max(axis=1).T.copy()

    def of_block(rows: np.ndarray) -> np.ndarray:
        overlap = np.ones((len(rows), len(second)), bool)
        for axis in (0, 1):
            overlap &= low[rows, axis, None] <= other_high[axis]
            overlap &= high[rows, axis, None] >= other_low[axis]
        i, j = np.nonzero(overlap)
        return np.stack([rows[i], j], axis=1)

    return in_blocks(of_block, np.arange(len(first)), len(second)).T


def components(count: int, first: Any, second: Any) -> np.ndarray:
    """A label for each of `count` items, equal for those that the links connect."""
    # SciPy's submodules are slow to import, and only walls need them.
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return csgraph.connected_components(links, directed=False)[1]


def tree_of(points: np.ndarray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points)


def merged(points: np.ndarray, tolerance: float) -> np.ndarray:
    """A label for each point, equal for those that coincide."""
    return components(len(points), *tree_of(points).query_pairs(tolerance, output_type="ndarray").T)


def pieces(segments: np.ndarray, tolerance: float) -> np.ndarray:
    """A label for each segment, equal for those that a chain of shared ends connects."""
    nodes = merged(segments.reshape(-1, 2), tolerance).reshape(-1, 2)
    return components(nodes.size, *nodes.T)[nodes[:, 0]]
