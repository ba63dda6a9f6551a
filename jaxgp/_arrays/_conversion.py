"""Users' numbers as JAX arrays of the default float type."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._checks import Check, enforce, is_traced, literal
from jaxgp._arrays._labels import Labels
from jaxgp._errors import InputError

ENABLE_FLOAT64 = 'jax.config.update("jax_enable_x64", True)'
_MOST_ON_HOST = 2**14


def float_type() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def is_float64() -> bool:
    return float_type() == np.float64


def precision_advice() -> str:
    """The sentence that ends a numerical error's message in float32."""
    return "" if is_float64() else f" float32 may be the cause: call {ENABLE_FLOAT64} at start-up."


def require_precision(precision: str, what: str) -> None:
    """Refuse what was made with another float type. Unpickling would round it without a word."""
    if precision != float_type().name:
        raise InputError(
            f"{what} was made in {precision}, but JAX now computes in {float_type().name}. Every "
            f"process needs the same setting: call {ENABLE_FLOAT64} first, and create or "
            "unpickle objects after it."
        )


def as_floats(value: Any, name: str, *, keep_spread: bool = False) -> jax.Array:
    """Convert numbers, lists, masked arrays or pandas objects; missing entries become NaN.

    With `keep_spread`, refuse columns whose variation float32 would round away.
    """
    try:
        if isinstance(value, jax.Array) or is_traced(value):
            array = jnp.asarray(value)
            _require_real(array.dtype)
            return array.astype(float_type())
        host = _to_numpy(value)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a rectangular array of real numbers, with NaN for a missing value: "
            f"{error}"
        ) from error
    if keep_spread and not is_float64():
        _require_resolution(host, name)
        if (abs(host[np.isfinite(host)]) > np.finfo(np.float32).max).any():
            raise InputError(f"{name} is too large for float32. Call {ENABLE_FLOAT64} at start-up.")
    return jax.device_put(host.astype(float_type()))


def _require_real(dtype: Any) -> None:
    if not any(jnp.issubdtype(dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        raise TypeError(f"found entries of type {dtype}")


def _to_numpy(value: Any) -> np.ndarray:
    if hasattr(value, "isna") and hasattr(value, "to_numpy"):
        value = np.ma.array(value.to_numpy(), mask=np.asarray(value.isna()))
    elif isinstance(value, list | tuple) and any(map(_holds_mask, value)):
        value = np.ma.stack([_to_numpy(item) for item in value])
    data, missing = np.asarray(value), np.ma.getmask(value)
    if data.dtype.kind == "m":
        missing = missing | np.isnat(data)
    if data.dtype == object:
        data = np.vectorize(_object_to_float, otypes=[float])(np.where(missing, np.nan, data))
    _require_real(data.dtype)
    return np.where(missing, np.nan, data.astype(np.float64))


def _holds_mask(item: Any) -> bool:
    # NumPy drops the masks of arrays inside a list.
    return np.ma.isMaskedArray(item) or (
        isinstance(item, list | tuple) and any(map(_holds_mask, item))
    )


def _object_to_float(item: Any) -> float:
    if isinstance(item, str | bytes):
        raise TypeError(f"found the text {item!r}")
    if isinstance(item, np.timedelta64 | np.datetime64):
        raise TypeError(f"found the time {item!r} among other entries; divide it by its unit")
    return np.nan if item is None or type(item).__name__ == "NAType" else float(item)


def _require_resolution(host: np.ndarray, name: str) -> None:
    if host.size < 2:
        return
    columns = np.ma.masked_invalid(host.reshape(-1, host.shape[-1] if host.ndim > 1 else 1))
    rounding = np.ma.abs(columns - columns.astype(np.float32)).max(axis=0)
    spread = np.ma.ptp(columns, axis=0)
    # A column that varies only by float64 rounding has no spread to lose.
    if np.ma.filled((rounding > 1e-3 * spread) & (spread > 1e-6 * rounding), False).any():
        raise InputError(
            f"{name} is so far from zero that float32 would round away its variation. "
            f"Call {ENABLE_FLOAT64} at start-up, or subtract an offset."
        )


def validated(array: jax.Array, holds: Callable[[Any], Any], message: str) -> jax.Array:
    """`array`, after checking that it is finite and that `holds` is true of every entry."""
    values: Any = array if is_traced(array) else np.asarray(array)
    sound = holds(values) & (abs(values) < np.inf)
    return enforce(array, [Check(~sound.all(), message, (values,))])


def finite(array: jax.Array, name: str) -> jax.Array:
    return validated(array, lambda v: v == v, literal(name) + " must be finite, not {0}.")


def as_points(
    X: Any, coords: Sequence[Any], leading: Labels, name: str = "X"
) -> tuple[jax.Array, tuple[int, ...]]:
    """The points as `(n, d)`, in the unit of the `leading` labels, and their batch shape."""
    labels = Labels.of(X)
    labels.require_order(coords, name, "the coordinates")
    factor = labels.factor_to(leading, name)
    array, dimension = as_floats(X, name, keep_spread=True), len(coords)
    if array.shape[-1:] == (dimension,):
        batch = array.shape[:-1]
    elif dimension == 1 and array.ndim <= 1:
        batch = array.shape
    else:
        raise InputError(
            f"{name} has shape {array.shape}; expected (..., {dimension}), one point a row and "
            "one coordinate a column."
        )
    array = array if factor == 1 else factor * array
    return reshaped(array, (math.prod(batch), dimension)), batch


def reshaped(array: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """As `reshape`, but a small concrete array goes through the host, and compiles nothing."""
    if array.shape == shape:
        return array
    if is_local(array) and array.size <= _MOST_ON_HOST:
        return placed_like(array, np.asarray(array).reshape(shape))
    return array.reshape(shape)


def is_local(array: Any) -> bool:
    """Whether a JAX array is concrete, and on one device."""
    return not is_traced(array) and len(array.sharding.device_set) == 1


def placed_like(model: jax.Array, host: np.ndarray) -> jax.Array:
    return jax.device_put(host, model.sharding if model.committed else None)


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    """A product at full precision, which accelerators do not use by default."""
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)
