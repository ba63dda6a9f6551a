"""Operators and their matrices as text and LaTeX."""

from collections.abc import Callable, Sequence

import sympy as sp

from jaxgp.algebra._coefficients._differentiate import MultiIndex
from jaxgp.algebra._coefficients._symbols import Coordinates

Terms = tuple[tuple[MultiIndex, sp.Expr], ...]
_LINE_WIDTH = 100


def operator_text(coords: Coordinates, terms: Terms) -> str:
    """Python syntax, with `dx` for the partial derivative by `x`."""

    def partial(coord: sp.Symbol, count: int) -> str:
        return f"d{coord}" + (f"**{count}" if count > 1 else "")

    return _sum(coords, terms, sp.sstr, partial, times="*", brackets="({})")


def operator_latex(coords: Coordinates, terms: Terms) -> str:
    def partial(coord: sp.Symbol, count: int) -> str:
        return rf"\partial_{{{sp.latex(coord)}}}" + (f"^{{{count}}}" if count > 1 else "")

    return _sum(coords, terms, sp.latex, partial, times=" ", brackets=r"\left({}\right)")


def _sum(
    coords: Coordinates,
    terms: Terms,
    show: Callable[[sp.Expr], str],
    partial: Callable[[sp.Symbol, int], str],
    *,
    times: str,
    brackets: str,
) -> str:
    text = ""
    for index, coefficient in sorted(terms, key=lambda t: (sum(t[0]), t[0]), reverse=True):
        factors = [partial(c, count) for c, count in zip(coords, index, strict=True) if count]
        if not factors:
            term = show(coefficient)
        elif coefficient in (1, -1):
            term = ("-" if coefficient == -1 else "") + times.join(factors)
        else:
            shown = brackets.format(show(coefficient)) if coefficient.is_Add else show(coefficient)
            term = times.join([shown, *factors])
        if text:
            term = f" - {term[1:].lstrip()}" if term.startswith("-") else f" + {term}"
        text += term
    return text or "0"


def matrix_text(cells: Sequence[Sequence[str]]) -> str:
    """Nested lists, one row a line, with columns aligned where they fit."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if sum(widths) + 2 * len(widths) > _LINE_WIDTH:
        rows = [",\n  ".join(row) for row in cells]
    else:
        rows = [", ".join(map(str.rjust, row, widths)) for row in cells]
    return "[" + ",\n ".join(f"[{row}]" for row in rows) + "]"


def matrix_latex(cells: Sequence[Sequence[str]]) -> str:
    body = r" \\ ".join(" & ".join(row) for row in cells)
    return rf"\left[\begin{{matrix}}{body}\end{{matrix}}\right]"
