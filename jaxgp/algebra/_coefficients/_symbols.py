"""Checks that turn user input into exact SymPy expressions and coordinates."""

import functools
import itertools
import numbers
from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from jaxgp._errors import InputError

Coordinates = tuple[sp.Symbol, ...]
_DOUBLE_PRECISION_BITS = 53
_LONG = 10**11
_MOST_PRINTED = 100
_NOT_REAL = frozenset([sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I])


def check_symbol_names(symbols: Iterable[sp.Symbol]) -> None:
    """Refuse two different symbols of one name, which print alike but never cancel."""
    by_name: dict[str, sp.Symbol] = {}
    for symbol in symbols:
        first = by_name.setdefault(str(symbol), symbol)
        if first != symbol:
            one, other = sorted([sp.srepr(first), sp.srepr(symbol)])
            raise InputError(
                f"Two different symbols are named '{symbol}': {one} and {other}. SymPy tells "
                "symbols apart by their assumptions. Create the symbol once and use it everywhere."
            )


def as_coordinates(coords: Any) -> Coordinates:
    """One symbol, or an ordered collection of distinct symbols, as a tuple."""
    if isinstance(coords, sp.Symbol):
        return (coords,)
    ordered = isinstance(coords, Iterable | sp.MatrixBase) and not isinstance(
        coords, str | set | frozenset
    )
    result = tuple(coords) if ordered else ()
    if not result or not all(isinstance(coord, sp.Symbol) for coord in result):
        raise InputError(
            f"Coordinates must be a sequence of SymPy symbols, got {coords!r}. "
            "Create them with x, y = sympy.symbols('x y')."
        )
    check_symbol_names(result)
    if len(set(result)) < len(result):
        raise InputError(f"The coordinates {result} repeat a symbol. Name each one once.")
    return result


def is_scalar(value: Any) -> bool:
    """Whether `value` is one number or one SymPy expression."""
    if isinstance(value, sp.Basic):
        return isinstance(value, sp.Expr | sp.Poly) and not value.is_Matrix
    return isinstance(value, numbers.Number) or getattr(value, "shape", None) == ()


def as_expression(value: Any) -> sp.Expr:
    """A number or SymPy expression as an exact expression, with floats read as typed."""
    if isinstance(value, bool) or not is_scalar(value):
        raise InputError(
            f"Expected a number or a SymPy expression, got {value!r}. Build expressions from "
            "symbols, as in x**2 - 1 with x = sympy.Symbol('x'); write lhs - rhs for an equation "
            "or an inequality." + (unknowns_hint(value) if isinstance(value, sp.Basic) else "")
        )
    if not isinstance(value, sp.Basic):
        return _exact_number(value)
    expression = value.as_expr() if isinstance(value, sp.Poly) else value
    if _is_exact(expression):
        return expression
    # The unused branch of a Piecewise may be NaN, and its conditions may hold infinity.
    infinite = expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo) and not expression.has(sp.Piecewise)
    if infinite or expression.has(sp.I):
        raise InputError(
            f"{expression} is not real and finite. Look for a division by zero, and split a "
            "complex equation into its real and imaginary parts."
        )
    expression = expression.xreplace({f: _exact_float(f) for f in expression.atoms(sp.Float)})
    if expression.has(sp.re, sp.im):
        # SymPy takes plain symbols as complex, and so writes Abs(exp(x)) as exp(re(x)).
        expression = expression.replace(sp.re, lambda u: u).replace(sp.im, lambda u: sp.S.Zero)
    return expression


@functools.lru_cache(maxsize=16384)
def _is_exact(expr: sp.Basic) -> bool:
    """Whether there is nothing to convert or to refuse. Shared parts are looked at once."""
    if isinstance(expr, sp.Float | sp.re | sp.im) or expr in _NOT_REAL:
        return False
    return all(map(_is_exact, expr.args))


@functools.lru_cache(maxsize=16384)
def symbols_in(expr: sp.Basic) -> frozenset[sp.Symbol]:
    """SymPy's `free_symbols`, with shared parts looked at once."""
    head: type = type(expr)
    if expr.args and not _binds_symbols(head):
        return frozenset().union(*map(symbols_in, expr.args))
    return frozenset(expr.free_symbols)


@functools.cache
def _binds_symbols(head: type) -> bool:
    """Whether it has `free_symbols` of its own, as an integral does."""
    return any("free_symbols" in vars(base) for base in head.__mro__ if base is not sp.Basic)


def abridged(expr: sp.Basic) -> str:
    """For a message. Shared parts can make the whole text endless, and sorting it computes."""
    beyond = itertools.islice(sp.preorder_traversal(expr), _MOST_PRINTED, None)
    is_short = next(beyond, None) is None
    return str(sp.sstr(expr, order="none")) if is_short else f"{type(expr).__name__}(...)"


def is_rounded(number: sp.Rational) -> bool:
    """Whether `number` looks like the result of arithmetic in floats: long above and below."""
    return bool(min(abs(number.p), number.q) > _LONG)


def unknowns_hint(expr: sp.Basic) -> str:
    """For an error that follows from taking the unknowns of an equation as its coefficients."""
    functions = sorted(expr.atoms(AppliedUndef), key=abridged)
    if not functions:
        return ""
    return (
        f" An undefined function, such as {abridged(functions[0])}, is read as a coefficient. If "
        "it is an unknown of the equations, build the matrix with "
        "jaxgp.equations(expressions, unknowns)."
    )


def _exact_number(value: Any) -> sp.Rational:
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        raise InputError(
            f"{value!r} is not a real number. Split a complex equation into its real and imaginary "
            "parts, as two rows for two unknowns: i*(u + i*v) has the parts -v and u."
        )
    try:
        # str gives the shortest decimal that reads back as the same float, in any precision.
        return sp.Rational(str(value))
    except (TypeError, ValueError):
        raise InputError(
            f"{value!r} is not a real, finite number. For a value that varies or is learned, "
            "use a SymPy symbol."
        ) from None


def _exact_float(value: sp.Float) -> sp.Rational:
    is_double = value._prec == _DOUBLE_PRECISION_BITS and sp.Float(float(value)) == value
    return sp.Rational(repr(float(value)) if is_double else str(value))
