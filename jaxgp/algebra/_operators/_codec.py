"""Expressions and operators as plain lists and numbers. Reading them back evaluates no text."""

import math
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.piecewise import ExprCondPair

from jaxgp._errors import InputError
from jaxgp.algebra._coefficients._symbols import as_coordinates
from jaxgp.algebra._operators._matrix import OperatorMatrix
from jaxgp.algebra._operators._operator import Operator

MAX_DEPTH = 100
# With shared parts counted once for every use.
MAX_NODES = 1_000_000
MAX_DIGITS = 1000
MAX_POWER = 10_000
MAX_ORDER = 100
MAX_SIDE = 1000

_CONSTANTS = {
    str(constant): constant
    for constant in (
        *(sp.pi, sp.E, sp.EulerGamma, sp.GoldenRatio, sp.Catalan),
        *(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.true, sp.false),
    )
}
_CONTAINERS = (ExprCondPair, sp.Tuple, sp.Subs)
_HEADS = {
    head.__name__: head
    for head in (
        *(sp.Add, sp.Mul, sp.Pow, sp.Mod, sp.Derivative, *_CONTAINERS),
        *(sp.And, sp.Or, sp.Xor, sp.Not, sp.ITE, sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne),
        *(getattr(sp.functions, name) for name in sp.functions.__all__),
    )
    if isinstance(head, type)
}


class Encoder:
    """Collects a table of nodes. Each is `[head, ...]`, and refers to earlier ones by position."""

    def __init__(self) -> None:
        self.nodes: list[list[Any]] = []
        self._positions: dict[sp.Basic, int] = {}

    def expression(self, expr: sp.Basic) -> int:
        if expr not in self._positions:
            self.nodes.append(self._node(expr))
            self._positions[expr] = len(self.nodes) - 1
        return self._positions[expr]

    def expressions(self, exprs: Any) -> list[int]:
        return [self.expression(expr) for expr in exprs]

    def operator(self, operator: Operator) -> list[Any]:
        return [[list(index), self.expression(c)] for index, c in operator._terms]

    def matrix(self, matrix: OperatorMatrix | sp.ImmutableMatrix) -> dict[str, Any]:
        """A matrix of plain expressions has no coordinates."""
        height, width = matrix.shape
        if isinstance(matrix, OperatorMatrix):
            entries = [self.operator(entry) for row in matrix._rows for entry in row]
            coords = self.expressions(matrix.coords)
            return {"shape": [height, width], "coords": coords, "entries": entries}
        return {"shape": [height, width], "coords": None, "entries": self.expressions(matrix)}

    def _node(self, expr: sp.Basic) -> list[Any]:
        name, arguments = type(expr).__name__, expr.args
        if type(expr) is sp.Symbol:
            return ["Symbol", expr.name, dict(sorted(expr._assumptions_orig.items()))]
        if isinstance(expr, sp.Rational):
            return ["Rational", int(expr.p), int(expr.q)]
        if not arguments and _CONSTANTS.get(str(expr)) is expr:
            return ["Constant", str(expr)]
        if isinstance(expr, AppliedUndef) and not hasattr(expr, "_imp_"):
            return ["Function", name, dict(expr._kwargs), self.expressions(arguments)]
        if _HEADS.get(name) is type(expr):
            return [name, self.expressions(arguments)]
        raise InputError(
            f"Cannot save the term {expr}, a {name}. Write it with plain symbols, numbers and "
            "SymPy's own functions."
        )


class Decoder:
    """Rebuilds what an `Encoder` collected, exactly as it was written."""

    def __init__(self, nodes: list[Any]) -> None:
        _limit(len(nodes), MAX_NODES, "The number of terms")
        self._nodes: list[sp.Basic] = []
        # Per node: its depth, its size as a tree, and the product of the powers nested in it.
        self._measures: list[tuple[int, int, int]] = []
        self._whole_parts: dict[int, int] = {}
        self._used = 0
        for node in nodes:
            self._measure(node)
        for node in nodes:
            self._nodes.append(self._build(*node))

    def _measure(self, node: list[Any]) -> None:
        head, power = node[0], 1
        leaf = head in ("Symbol", "Rational", "Constant")
        below = [] if leaf else [self._measures[_position(p)] for p in node[-1]]
        if head == "Rational":
            digits = max(abs(node[1]), abs(node[2])).bit_length() * math.log10(2)
            _limit(int(digits), MAX_DIGITS, "The length of a number")
            self._whole_parts[len(self._measures)] = abs(node[1]) // abs(node[2])
        if head == "Pow":
            power = max(1, self._whole_parts.get(node[-1][1], 1))
        depths, sizes, powers = zip((0, 0, 1), *below, strict=True)
        measure = 1 + max(depths), 1 + sum(sizes), power * max(powers)
        _limit(measure[0], MAX_DEPTH, "The nesting of an expression")
        _limit(measure[1], MAX_NODES, "The number of terms")
        _limit(measure[2], MAX_POWER, "A power")
        self._measures.append(measure)

    def _build(self, head: str, *parts: Any) -> sp.Basic:
        if head == "Symbol":
            return sp.Symbol(_typed(parts[0], str), **_assumptions(parts[1]))
        if head == "Rational":
            return sp.Rational(_typed(parts[0], int), _typed(parts[1], int))
        if head == "Constant":
            return _CONSTANTS[parts[0]]
        arguments = [self._nodes[position] for position in parts[-1]]
        if head == "Function":
            return sp.Function(_typed(parts[0], str), **_assumptions(parts[1]))(*arguments)
        options = {} if _HEADS[head] in _CONTAINERS else {"evaluate": False}
        return _HEADS[head](*arguments, **options)

    def expression(self, position: int) -> sp.Expr:
        self._used += self._measures[_position(position)][1]
        _limit(self._used, 10 * MAX_NODES, "The number of terms in all expressions")
        return self._nodes[position]

    def expressions(self, positions: list[int]) -> tuple[sp.Expr, ...]:
        return tuple(map(self.expression, positions))

    def coordinates(self, positions: list[int]) -> tuple[sp.Symbol, ...]:
        _limit(len(positions), MAX_SIDE, "The number of coordinates")
        return as_coordinates(self.expressions(positions))

    def operator(self, terms: list[Any], coords: tuple[sp.Symbol, ...]) -> Operator:
        for index, _ in terms:
            _limit(sum(map(_position, index)), MAX_ORDER, "The order of a derivative")
            if len(index) != len(coords):
                raise ValueError("a derivative does not match the coordinates")
        return Operator._from_terms(coords, {tuple(i): self.expression(c) for i, c in terms})

    def matrix(self, node: dict[str, Any]) -> OperatorMatrix | sp.ImmutableMatrix:
        height, width = map(_position, node["shape"])
        _limit(max(height, width), MAX_SIDE, "The side of a matrix")
        if len(node["entries"]) != height * width:
            raise ValueError("a matrix does not match its shape")
        if node["coords"] is None:
            return sp.ImmutableMatrix(height, width, self.expressions(node["entries"]))
        coords = self.coordinates(node["coords"])
        entries = [self.operator(terms, coords) for terms in node["entries"]]
        rows = (entries[i * width : (i + 1) * width] for i in range(height))
        return OperatorMatrix._from_rows(rows, coords, width)


def _limit(value: int, most: int, what: str) -> None:
    if value > most:
        raise InputError(f"{what} is past the file format's limit of {most:,}.")


def _typed(value: Any, kind: type) -> Any:
    # SymPy would parse text where it expects a number.
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, found {type(value).__name__}")
    return value


def _position(value: Any) -> int:
    if _typed(value, int) < 0:
        raise ValueError("a position or count is negative")
    return int(value)


def _assumptions(stored: dict[str, Any]) -> dict[str, bool | None]:
    return {name: None if value is None else _typed(value, bool) for name, value in stored.items()}
