"""The linear kernel."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxgp._arrays._derivatives import Point
from jaxgp.kernels._base import Kernel, coordinatewise, positive


class Linear(Kernel):
    """`k(x1, x2) = variance * x1 · x2`: linear functions through the origin.

    >>> import jaxgp as jg
    >>> float(jg.Linear()([1.0, 2.0], [3.0, 4.0]))
    11.0
    """

    variance: jax.Array

    def __init__(self, *, variance: Any = 1.0, active_dims: Any = None) -> None:
        self.variance = positive(variance, "variance")
        self.active_dims = active_dims

    @coordinatewise
    def evaluate(self, x1: Any, x2: Any) -> jax.Array:
        return self.variance * sum(a * b for a, b in zip(x1, x2, strict=True))

    def _draw_feature(self, key: jax.Array, dimension: int) -> Any:
        return jax.random.rademacher(key, (dimension,), dtype=float)

    def _feature(self, numbers: Any, x: Point) -> jax.Array:
        return jnp.sqrt(self.variance) * sum(numbers[i] * a for i, a in enumerate(self._active(x)))
