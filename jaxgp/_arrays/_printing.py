"""Arrays as short text."""

from typing import Any

import equinox as eqx
import jax
import numpy as np


def describe(value: Any, style: str = ".4g") -> str:
    """A few numbers, for a `repr`."""
    if isinstance(value, jax.core.Tracer) or not eqx.is_array(value):
        return repr(value)
    digits = {"float_kind": lambda number: format(number, style)}
    return np.array2string(np.asarray(value), separator=", ", threshold=8, formatter=digits)  # type: ignore[arg-type]
