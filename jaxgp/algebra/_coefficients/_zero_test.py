"""Decides whether an expression is identically zero, leaving its form alone."""

import functools
import zlib
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from jaxgp.algebra._bases._budget import BudgetError, metered, spend
from jaxgp.algebra._coefficients._presentation import Presentation
from jaxgp.algebra._coefficients._ring import CoefficientRing
from jaxgp.algebra._coefficients._symbols import Coordinates

_PROOF_STEPS = 20_000_000
_CASE_COST = 50_000
_DIGITS = (40, 80)
_LARGEST_ARGUMENT = 1e30
_KINKS = (sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min)


@functools.lru_cache(maxsize=16384)
def is_zero(expr: sp.Expr, coords: Coordinates) -> bool:
    """Whether `expr` is proved to vanish identically. Numbers only ever show that it does not."""
    if expr.is_Atom:
        return bool(expr == 0)
    if expr.is_Mul:
        return any(is_zero(factor, coords) for factor in expr.args)
    if expr.is_Pow:
        return bool(expr.exp.is_positive) and is_zero(expr.base, coords)
    if has_nonzero_sample(expr):
        return False
    with metered(_PROOF_STEPS):
        try:
            return _vanishes(expr, coords)
        except BudgetError:
            return False


def _vanishes(expr: sp.Expr, coords: Coordinates) -> bool:
    coefficient_ring = CoefficientRing(Presentation([expr], coords, depth=0))
    if not coefficient_ring.numerator(coefficient_ring.convert(expr)):
        return True
    expr = expr.replace(lambda node: isinstance(node, _KINKS), _as_piecewise)
    pieces = expr.atoms(sp.Piecewise)
    if not pieces:
        return False
    spend(_CASE_COST)
    condition = min(pieces, key=sp.default_sort_key).args[0].cond
    cases = (expr.xreplace({condition: truth}) for truth in (sp.true, sp.false))
    return all(case is sp.nan or (case != expr and _vanishes(case, coords)) for case in cases)


def _as_piecewise(kink: sp.Expr) -> sp.Expr:
    """The two sides of a kink. Its value on the kink itself is left out."""
    first, *rest = kink.args
    if isinstance(kink, sp.Max | sp.Min):
        other = kink.func(*rest)
        gap, sides = first - other, (first, other) if kink.func is sp.Max else (other, first)
    else:
        gap = first
        sides = {sp.Abs: (first, -first), sp.sign: (1, -1), sp.Heaviside: (1, 0)}[kink.func]
    if gap.could_extract_minus_sign():
        gap, sides = -gap, sides[::-1]
    return sp.Piecewise((sides[0], gap > 0), (sides[1], True))


def has_nonzero_sample(expr: sp.Expr) -> bool:
    """Rounding noise changes with the precision, and a true value does not."""
    try:
        rough, fine = (_sample(expr, digits) for digits in _DIGITS)
    except (ArithmeticError, TypeError, ValueError):
        return False
    return bool(abs(rough - fine) < 1e-10 * abs(fine))


@functools.lru_cache(maxsize=16384)
def _sample(expr: sp.Expr, digits: int) -> Any:
    """The value at one fixed point that is in no way special."""
    with mpmath.workdps(digits):
        if isinstance(expr, sp.Symbol | AppliedUndef | sp.Derivative | sp.Subs):
            return mpmath.mpf(zlib.crc32(str(expr).encode())) / 4294967291 + 0.25
        if isinstance(expr, sp.Piecewise):
            point = {s: sp.Float(_sample(s, digits)) for s in expr.free_symbols}
            taken = (piece for piece, where in expr.args if where.xreplace(point))
            return _sample(next(taken, sp.S.Zero), digits)
        # SymPy's own value has the wrong sign at a negative argument.
        if isinstance(expr, sp.jn) and expr.order.is_Integer:
            return _sample(sp.expand_func(expr, deep=False), digits)
        if not all(isinstance(argument, sp.Expr) for argument in expr.args):
            raise TypeError
        values = [_sample(argument, digits) for argument in expr.args]
        if expr.is_Add or expr.is_Mul:
            return mpmath.fsum(values) if expr.is_Add else mpmath.fprod(values)
        if values and abs(values[-1]) > _LARGEST_ARGUMENT:
            raise OverflowError
        if expr.is_Pow:
            return values[0] ** values[1]
        number = expr.func(*map(sp.sympify, values)) if values else expr
        real, imaginary = (sp.Float(part, digits) for part in number.evalf(digits).as_real_imag())
        return mpmath.mpc(real, imaginary) if imaginary else mpmath.mpf(real)
