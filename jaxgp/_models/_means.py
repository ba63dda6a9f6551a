"""A prior's mean: numbers, formulas or a function."""

import textwrap
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxgp._arrays._conversion import as_floats, finite
from jaxgp._arrays._derivatives import Point
from jaxgp._arrays._printing import describe
from jaxgp._bridge._formulas import Formulas, formulas, is_symbolic
from jaxgp._bridge._geometry import Geometry, Params
from jaxgp._bridge._operators import NumericOperator
from jaxgp._errors import InputError


class NumberMean(eqx.Module):
    # A scalar, or (l,).
    values: jax.Array

    def __repr__(self) -> str:
        return describe(self.values)

    def __call__(
        self, point: Point, params: Params, geometry: Geometry | None, size: int
    ) -> Iterable[jax.Array]:
        _require_components(jnp.shape(self.values), size, allow_scalar=True)
        values = jnp.unstack(jnp.broadcast_to(self.values, (size,)))
        return [jnp.broadcast_to(value, point[0].shape) for value in values]


class FormulaMean(eqx.Module):
    formulas: Formulas = eqx.field(static=True)

    def __repr__(self) -> str:
        return textwrap.shorten(str(list(self.formulas.expressions)), 60, placeholder=" ...]")

    def __call__(
        self, point: Point, params: Params, geometry: Geometry | None, size: int
    ) -> Iterable[jax.Array]:
        _require_components((len(self.formulas.expressions),), size)
        return self.formulas(point, params, geometry)


class FunctionMean(eqx.Module):
    """A user's function of one point. It may be a pytree, whose arrays then stay leaves."""

    arrays: Any
    rest: Any = eqx.field(static=True)

    def __repr__(self) -> str:
        return "<function>"

    def __call__(
        self, point: Point, params: Params, geometry: Geometry | None, size: int
    ) -> Iterable[jax.Array]:
        function = eqx.combine(self.arrays, jax.tree.unflatten(*self.rest))
        values = jax.vmap(lambda *x: jnp.asarray(function(jnp.stack(x)), x[0].dtype))(*point)
        _require_components(values.shape[1:], size)
        return jnp.unstack(values.reshape(len(values), size), axis=1)


Mean = NumberMean | FormulaMean | FunctionMean


def _require_components(shape: tuple[int, ...], size: int, *, allow_scalar: bool = False) -> None:
    if shape != (size,) and not (shape == () and (allow_scalar or size == 1)):
        raise InputError(
            f"The mean has shape {shape}; expected ({size},), one entry per row of the operator."
        )


def as_mean(value: Any, operator: NumericOperator) -> Mean | None:
    if value is None:
        return None
    if is_symbolic(value):
        return FormulaMean(
            formulas(
                value,
                operator.coords,
                operator.shape[0],
                has_geometry=operator.coefficients.has_geometry,
            )
        )
    if callable(value):
        arrays, rest = eqx.partition(value, eqx.is_array)
        leaves, structure = jax.tree.flatten(rest)
        return FunctionMean(arrays, (structure, tuple(leaves)))
    return NumberMean(finite(as_floats(value, "mean"), "mean"))
