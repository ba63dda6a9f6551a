"""Expressions of the coordinates and of parameters, as JAX functions."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import sympy as sp

from jaxgp._arrays._derivatives import Point
from jaxgp._bridge._evaluation import Evaluation, require_evaluable
from jaxgp._errors import InputError
from jaxgp.algebra._coefficients._symbols import as_expression, check_symbol_names

Params = Mapping[str, jax.Array]


@dataclasses.dataclass(frozen=True)
class Formulas:
    """Expressions of the coordinates and of parameters. Equal when written alike."""

    coords: tuple[sp.Symbol, ...]
    expressions: tuple[sp.Expr, ...]

    def __post_init__(self) -> None:
        require_evaluable(self.expressions)
        check_symbol_names([*self.coords, *self.parameters])

    @functools.cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        symbols = set().union(*(e.free_symbols for e in self.expressions))
        return tuple(sorted(symbols - set(self.coords), key=sp.default_sort_key))

    def _symbols(self, point: Point, params: Params) -> dict[str, jax.Array]:
        symbols = {symbol.name: params[symbol.name] for symbol in self.parameters}
        return symbols | {c.name: x for c, x in zip(self.coords, point, strict=True)}

    def __call__(self, point: Point, params: Params) -> tuple[jax.Array, ...]:
        """One array per expression, shaped like a coordinate."""
        evaluation = Evaluation(self._symbols(point, params), {})
        values = (jnp.asarray(evaluation.value(e), point[0].dtype) for e in self.expressions)
        return tuple(jnp.broadcast_to(value, point[0].shape) for value in values)

    def vanish(self, point: Point, params: Params) -> tuple[jax.Array, ...]:
        """Where each expression is zero, up to the rounding of the points and of the formula."""
        point, params = jax.lax.stop_gradient((point, params))
        # A coordinate such as cos(π/2) is wrong by the rounding of its column's largest entry.
        sizes = {c.name: abs(x).max(initial=0) for c, x in zip(self.coords, point, strict=True)}
        evaluation = Evaluation(self._symbols(point, params), sizes)
        shape = point[0].shape
        return tuple(jnp.broadcast_to(evaluation.vanishes(e), shape) for e in self.expressions)

    def is_affine_in(self, names: Iterable[str]) -> bool:
        """Whether no slope in one of these parameters depends on any of them."""
        chosen = {symbol for symbol in self.parameters if symbol.name in set(names)}
        return all(_degree(expression, chosen) <= 1 for expression in self.expressions)


def _degree(node: sp.Basic, symbols: set[sp.Symbol]) -> float:
    if not node.free_symbols & symbols:
        return 0
    if node.is_Symbol:
        return 1
    if isinstance(node, sp.Piecewise):
        return max(_degree(e, symbols) + 2 * _degree(c, symbols) for e, c in node.args)
    if node.is_Add or node.is_Mul:
        return (max if node.is_Add else sum)([_degree(part, symbols) for part in node.args])
    return math.inf


def holds(value: Any, kind: Any) -> bool:
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == "object":
        return any(holds(item, kind) for item in value)
    return isinstance(value, kind)


def is_symbolic(value: Any) -> bool:
    """Whether `value` is a SymPy object, or a sequence that holds one."""
    return holds(value, sp.Basic | sp.MatrixBase)


def formulas(value: Any, coords: tuple[sp.Symbol, ...], size: int = 1) -> Formulas:
    """Convert one expression, or a sequence or column of them. One number serves `size` times."""
    if getattr(value, "is_number", False) is True:
        value = [value] * size
    if isinstance(value, sp.MatrixBase) and 1 not in value.shape:
        raise InputError(f"Expected one expression per component, not a {value.shape} matrix.")
    many = isinstance(value, Iterable | sp.MatrixBase)
    return Formulas(coords, tuple(map(as_expression, value if many else [value])))


def wall_functions(value: Any, coords: tuple[sp.Symbol, ...]) -> tuple[Formulas, list[bool]]:
    """Walls as functions that vanish on them, and whether each is known to be positive inside."""
    walls = [
        w for item in (value if isinstance(value, list | tuple) else [value]) for w in _all_of(item)
    ]
    oriented = [isinstance(wall, sp.Lt | sp.Le | sp.Gt | sp.Ge) for wall in walls]
    levels = [w.gts - w.lts if known else w for w, known in zip(walls, oriented, strict=True)]
    return formulas(levels, coords), oriented


def _all_of(condition: Any) -> tuple[Any, ...]:
    return condition.args if isinstance(condition, sp.And) else (condition,)


def parameter_signs(*groups: Formulas) -> dict[str, int]:
    """The parameters by name, each with the sign that its symbol declares, or 0."""
    check_symbol_names(s for group in groups for s in (*group.coords, *group.parameters))
    return {
        symbol.name: 1 if symbol.is_nonnegative else -1 if symbol.is_nonpositive else 0
        for group in groups
        for symbol in group.parameters
    }


def parameter_name(key: Any) -> str:
    if not isinstance(key, str | sp.Symbol):
        raise InputError(f"A parameter is named by its symbol or by a string, not by {key!r}.")
    return key if isinstance(key, str) else key.name
