"""Coefficients that no formula gives: functions of arrays, such as the distance to a polyline."""

import abc
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax

from jaxgp._arrays._checks import Check
from jaxgp._arrays._derivatives import Point

Params = Mapping[str, jax.Array]


class Geometry(eqx.Module):
    """The values behind a field's undefined functions. Its arrays are data, which `fit` holds."""

    @abc.abstractmethod
    def functions(self, point: Point, params: Params) -> Mapping[str, jax.Array]:
        """Each function by name, at points `(n,)`. Autodiff gives their derivatives."""

    @property
    @abc.abstractmethod
    def signs(self) -> dict[str, int]:
        """The parameters that the functions use, each with its sign, or 0."""

    @property
    def medians(self) -> dict[str, float]:
        """Positive parameters that readings may leave open, each with its prior's median."""
        return {}

    def check_points(self, X: jax.Array, params: Params) -> list[Check]:
        """Whether readings may lie at the points `(n, d)`."""
        return []

    def tabulated(self, X: Any, order: int) -> "Geometry":
        """A geometry that is quicker, and the same only at the concrete points `(n, d)`.

        That holds for any parameters, and for the field's derivatives up to `order`.
        """
        return self
