"""A costly function of position, tabulated where a fit asks for it again and again."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxgp._arrays._derivatives import MultiIndex, Point, derivatives, total


class TaylorTable(eqx.Module):
    """Taylor polynomials about some points. There they have the function's low derivatives."""

    centres: Point
    # Per derivative, the function's result. Its arrays have the points on their last axis.
    table: dict[MultiIndex, Any]

    @classmethod
    def of(cls, function: Callable[[Point], Any], centres: Point, order: int) -> "TaylorTable":
        indices = itertools.product(range(order + 1), repeat=len(centres))
        return cls(centres, derivatives(function, centres, (i for i in indices if sum(i) <= order)))

    def __call__(self, point: Point) -> Any:
        """The polynomial about the nearest centre."""
        pairs = zip(jax.lax.stop_gradient(point), self.centres, strict=True)
        nearest = total([(x[:, None] - centre[None]) ** 2 for x, centre in pairs]).argmin(axis=1)
        offsets = [x - centre[nearest] for x, centre in zip(point, self.centres, strict=True)]

        def term(index: MultiIndex, values: jax.Array) -> jax.Array:
            values = values[..., nearest]
            for offset, power in zip(offsets, index, strict=True):
                if power:
                    values *= jnp.broadcast_to(offset**power / math.factorial(power), values.shape)
            return values

        def polynomial(*entries: jax.Array) -> jax.Array:
            return total([term(*pair) for pair in zip(self.table, entries, strict=True)])

        return jax.tree.map(polynomial, *self.table.values())
