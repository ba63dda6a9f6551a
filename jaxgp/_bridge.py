"""The bridge from SymPy to JAX: operators and expressions as functions of arrays.

Expressions are evaluated as they stand, node by node, so the factored forms that the algebra keeps
stay accurate near walls and far from the origin.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import sympy as sp
from jax.scipy import special

from jaxgp._derivatives import MultiIndex, Point
from jaxgp._errors import InputError
from jaxgp.algebra._matrix import OperatorMatrix, as_matrix, diagonal
from jaxgp.algebra._operator import Operator
from jaxgp.algebra._symbols import as_expression, check_symbol_names

Params = Mapping[str, jax.Array]

# A value this many rounding errors from zero cannot be told from it.
_ROUNDING_ERRORS = 4


def _fold(binary: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(binary, values)


def _of_reciprocal(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda u: function(1 / u)


def _reciprocal_of(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda u: 1 / function(u)


_SAME_NAME = "sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh exp log sign floor"
_FUNCTIONS: dict[type, Callable[..., Any]] = {
    **{getattr(sp, name): getattr(jnp, name) for name in _SAME_NAME.split()},
    sp.Add: _fold(operator.add),
    sp.Mul: _fold(operator.mul),
    sp.Pow: jnp.power,
    sp.Max: _fold(jnp.maximum),
    sp.Min: _fold(jnp.minimum),
    sp.Abs: lambda u: u * jnp.sign(u),
    sp.Mod: jnp.mod,
    sp.ceiling: jnp.ceil,
    sp.frac: lambda u: u - jnp.floor(u),
    sp.Heaviside: jnp.heaviside,
    # The derivative of a jump: zero beside it, and undefined on it.
    sp.DiracDelta: lambda u, *order: jnp.zeros_like(u),
    sp.sinc: lambda u: jnp.sinc(u / math.pi),
    sp.sec: _reciprocal_of(jnp.cos),
    sp.csc: _reciprocal_of(jnp.sin),
    sp.cot: _reciprocal_of(jnp.tan),
    sp.sech: _reciprocal_of(jnp.cosh),
    sp.csch: _reciprocal_of(jnp.sinh),
    sp.coth: _reciprocal_of(jnp.tanh),
    sp.asec: _of_reciprocal(jnp.acos),
    sp.acsc: _of_reciprocal(jnp.asin),
    sp.acot: _of_reciprocal(jnp.atan),
    sp.asech: _of_reciprocal(jnp.acosh),
    sp.acsch: _of_reciprocal(jnp.asinh),
    sp.acoth: _of_reciprocal(jnp.atanh),
    sp.erf: special.erf,
    sp.erfc: special.erfc,
    sp.erfinv: special.erfinv,
    sp.gamma: special.gamma,
    sp.loggamma: special.gammaln,
    sp.polygamma: lambda n, u: special.polygamma(jnp.asarray(n, int), u),
    sp.Ei: special.expi,
    sp.And: _fold(jnp.logical_and),
    sp.Or: _fold(jnp.logical_or),
    sp.Xor: _fold(jnp.logical_xor),
    sp.Not: jnp.logical_not,
    sp.ITE: jnp.where,
    sp.Lt: jnp.less,
    sp.Le: jnp.less_equal,
    sp.Gt: jnp.greater,
    sp.Ge: jnp.greater_equal,
    sp.Eq: jnp.equal,
    sp.Ne: jnp.not_equal,
}


@functools.lru_cache(maxsize=4096)
def _constant(node: sp.Basic) -> float | bool | None:
    """The value of a node without symbols."""
    if node in (sp.true, sp.false):
        return bool(node)
    if not getattr(node, "is_number", False):
        return None
    try:
        return float(node.evalf(30))
    except TypeError:
        raise InputError(f"{node} is not a real number, so JAX cannot evaluate it.") from None


def _require_evaluable(expressions: Iterable[sp.Basic]) -> None:
    pending, seen = list(expressions), set()
    while pending:
        node = pending.pop()
        if node in seen or node.is_Symbol or _constant(node) is not None:
            continue
        seen.add(node)
        if isinstance(node, sp.Piecewise):
            pending.extend(part for branch in node.args for part in branch.args)
        elif type(node) in _FUNCTIONS:
            pending.extend(node.args)
        else:
            raise InputError(
                f"JAX cannot evaluate the term {node}. Replace it with an explicit formula, a "
                "Piecewise or a spline; a symbol can stand for a number that is still unknown."
            )


class _Evaluation:
    """Values of expressions for one set of arrays, and bounds on their rounding errors."""

    def __init__(self, symbols: Mapping[str, jax.Array], sizes: Mapping[str, jax.Array]) -> None:
        self._symbols, self._sizes = symbols, sizes
        self._values: dict[sp.Basic, Any] = {}
        self._errors: dict[sp.Basic, Any] = {}

    def value(self, node: sp.Basic) -> Any:
        if node not in self._values:
            self._values[node] = self._evaluate(node)
        return self._values[node]

    def _evaluate(self, node: sp.Basic) -> Any:
        if (constant := _constant(node)) is not None:
            return constant
        if node.is_Symbol:
            return self._symbols[node.name]
        if isinstance(node, sp.Piecewise):
            return self._piecewise(node, _Evaluation.value)
        if node.is_Pow and node.exp.is_Integer:
            return self.value(node.base) ** int(node.exp)
        if node.is_Pow and node.exp.is_number and node.exp > 0:
            # A root's argument may round below zero on a wall, where the root has no slope.
            base = self.value(node.base)
            zero = (base == 0) | ((base < 0) & self.vanishes(node.base))
            return jnp.where(zero, 0, jnp.where(zero, 1, base) ** self.value(node.exp))
        return _FUNCTIONS[type(node)](*map(self.value, node.args))

    def _piecewise(self, node: sp.Piecewise, read: Callable[["_Evaluation", Any], Any]) -> Any:
        result, free = jnp.array(jnp.nan), jnp.array(True)
        for expression, condition in node.args:
            taken = jnp.logical_and(free, self.value(condition))
            free = jnp.logical_and(free, ~taken)
            # No derivative flows through a branch where it is unused, and may be singular.
            gated = {
                name: jnp.where(taken, self._symbols[name], jax.lax.stop_gradient(value))
                for name, value in self._symbols.items()
            }
            result = jnp.where(taken, read(_Evaluation(gated, self._sizes), expression), result)
        return result

    def error(self, node: sp.Basic) -> Any:
        """A first-order bound on the rounding error, in units of the machine epsilon."""
        if node not in self._errors:
            self._errors[node] = self._propagate(node)
        return self._errors[node]

    def _propagate(self, node: sp.Basic) -> Any:
        own = abs(self.value(node))
        if _constant(node) is not None:
            return own
        if node.is_Symbol:
            return self._sizes.get(node.name, own)
        if isinstance(node, sp.Piecewise):
            return self._piecewise(node, _Evaluation.error)
        if node.is_Add:
            return sum(map(self.error, node.args))
        values = [self.value(argument) for argument in node.args]
        for position, argument in enumerate(node.args):
            if _constant(argument) is None:
                own += abs(_slope(_FUNCTIONS[type(node)], values, position)) * self.error(argument)
        return own

    def vanishes(self, node: sp.Basic) -> jax.Array:
        value = jnp.asarray(self.value(node))
        bound = _ROUNDING_ERRORS * jnp.finfo(value.dtype).eps * self.error(node)
        return (value == 0) | ((abs(value) <= bound) & jnp.isfinite(bound))


def _slope(function: Callable[..., Any], values: list[Any], position: int) -> jax.Array:
    def moved(value: jax.Array) -> jax.Array:
        return function(*values[:position], value, *values[position + 1 :])

    return jax.jvp(moved, (values[position],), (jnp.ones_like(values[position]),))[1]


@dataclasses.dataclass(frozen=True)
class Formulas:
    """Expressions of the coordinates and of parameters. Equal when written alike."""

    coords: tuple[sp.Symbol, ...]
    expressions: tuple[sp.Expr, ...]

    def __post_init__(self) -> None:
        _require_evaluable(self.expressions)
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
        evaluation = _Evaluation(self._symbols(point, params), {})
        values = (jnp.asarray(evaluation.value(e), point[0].dtype) for e in self.expressions)
        return tuple(jnp.broadcast_to(value, point[0].shape) for value in values)

    def vanish(self, point: Point, params: Params) -> tuple[jax.Array, ...]:
        """Where each expression is zero, up to the rounding of the points and of the formula."""
        point, params = jax.lax.stop_gradient((point, params))
        # A coordinate such as cos(π/2) is wrong by the rounding of its column's largest entry.
        sizes = {c.name: abs(x).max(initial=0) for c, x in zip(self.coords, point, strict=True)}
        evaluation = _Evaluation(self._symbols(point, params), sizes)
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


@dataclasses.dataclass(frozen=True)
class Term:
    """Coefficient times derivative, in one entry of a matrix."""

    row: int
    column: int
    derivative: MultiIndex
    # None where the coefficient varies, and is the next of the operator's formulas.
    constant: float | None


@dataclasses.dataclass(frozen=True)
class NumericOperator:
    """An operator matrix as terms for JAX. Equal when written alike, so it keys compiled code."""

    shape: tuple[int, int]
    terms: tuple[Term, ...]
    coefficients: Formulas
    exact: tuple[sp.Expr, ...]
    matrix: OperatorMatrix = dataclasses.field(compare=False)

    @property
    def coords(self) -> tuple[sp.Symbol, ...]:
        return self.coefficients.coords

    def __repr__(self) -> str:
        return f"<{self.shape[0]}×{self.shape[1]} operator in {self.coords}>"


# An operator of plain expressions learns its coordinates from the process that it meets.
HeldOperator: TypeAlias = NumericOperator | sp.ImmutableMatrix


def numeric_operator(value: Any, coords: Sequence[sp.Symbol] | None = None) -> NumericOperator:
    """Convert whatever stands for an operator matrix, over `coords` if those are given."""
    if isinstance(value, NumericOperator):
        as_matrix(value.matrix, coords)
        return value
    matrix = as_matrix(value, coords)
    entries = [
        (Term(i, j, derivative, _constant(coefficient)), coefficient)
        for i in range(matrix.shape[0])
        for j in range(matrix.shape[1])
        for derivative, coefficient in matrix[i, j]._terms
    ]
    varying = Formulas(matrix.coords, tuple(c for term, c in entries if term.constant is None))
    terms, exact = tuple(t for t, _ in entries), tuple(c for _, c in entries)
    return NumericOperator(matrix.shape, terms, varying, exact, matrix)


def held_operator(value: Any) -> HeldOperator:
    """Convert an operator matrix whose coordinates may be unknown yet."""
    if isinstance(value, NumericOperator) or _holds(value, Operator | OperatorMatrix):
        return numeric_operator(value)
    plain = as_matrix(value, (sp.Dummy(),))
    return sp.ImmutableMatrix(*plain.shape, lambda i, j: plain[i, j].apply(1))


def _holds(value: Any, kind: Any) -> bool:
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == "object":
        return any(_holds(item, kind) for item in value)
    return isinstance(value, kind)


def is_symbolic(value: Any) -> bool:
    """Whether `value` is a SymPy object, or a sequence that holds one."""
    return _holds(value, sp.Basic | sp.MatrixBase)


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


@functools.lru_cache(maxsize=256)
def identity(coords: tuple[sp.Symbol, ...], size: int) -> NumericOperator:
    return numeric_operator(diagonal([1] * size, coords))


@functools.lru_cache(maxsize=256)
def compose(outer: NumericOperator, inner: NumericOperator) -> NumericOperator:
    return numeric_operator(outer.matrix @ inner.matrix)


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
