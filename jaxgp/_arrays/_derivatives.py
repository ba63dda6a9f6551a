"""Partial derivatives by forward-mode autodiff, one array per coordinate."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp

Point = tuple[jax.Array, ...]
MultiIndex = tuple[int, ...]


def total(terms: list[Any]) -> Any:
    """A sum that does not start from zero, which XLA would really add."""
    return sum(terms[1:], terms[0]) if terms else 0.0


def _lowered(index: MultiIndex, axis: int) -> MultiIndex:
    return (*index[:axis], index[axis] - 1, *index[axis + 1 :])


def derivatives(
    function: Callable[[Point], Any], point: Point, wanted: Iterable[MultiIndex]
) -> dict[MultiIndex, Any]:
    """The wanted partial derivatives of `function`, which may return any pytree.

    Coordinates may hold many points, if each output entry depends on one of them only.
    """
    remaining = set(wanted)
    table: dict[MultiIndex, Any] = {}
    for axis, coordinate in enumerate(point):
        along = sorted(index for index in remaining if index[axis])
        if not along:
            continue
        lower = [_lowered(index, axis) for index in along]

        # The other coordinates stay in the closure, where their zero tangents cost nothing.
        def moved(value: jax.Array, axis: int = axis, lower: list[MultiIndex] = lower) -> Any:
            return derivatives(function, (*point[:axis], value, *point[axis + 1 :]), lower)

        values, slopes = jax.jvp(moved, (coordinate,), (jnp.ones_like(coordinate),))
        table |= {index: values[index] for index in lower if index in remaining}
        table |= {index: slopes[below] for index, below in zip(along, lower, strict=True)}
        remaining -= table.keys()
    return table | {index: function(point) for index in remaining}


def weighted_derivative(
    function: Callable[[Point], jax.Array], point: Point, weights: dict[MultiIndex, jax.Array]
) -> jax.Array:
    """The sum of weight times derivative at one point.

    The first-order weights form one tangent, so together they cost a single `jax.jvp`.
    """
    first = {index.index(1): weight for index, weight in weights.items() if sum(index) == 1}
    others = [index for index in weights if sum(index) != 1]
    terms = [weights[i] * value for i, value in derivatives(function, point, others).items()]
    if first:

        def moved(values: dict[int, jax.Array]) -> jax.Array:
            return function(tuple(values.get(axis, x) for axis, x in enumerate(point)))

        terms.append(jax.jvp(moved, ({axis: point[axis] for axis in first},), (first,))[1])
    return total(terms) if terms else jnp.zeros_like(point[0])
