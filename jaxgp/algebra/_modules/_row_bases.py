"""Gröbner and Janet bases of the rows of a matrix."""

import dataclasses
import functools
from typing import Any

from jaxgp._errors import InputError, JaxGPError
from jaxgp.algebra._bases._budget import limit, metered
from jaxgp.algebra._bases._groebner import Divisor, Span, remainder
from jaxgp.algebra._bases._janet import JanetDivision
from jaxgp.algebra._bases._module import Module, Vector
from jaxgp.algebra._coefficients._ring import multiply
from jaxgp.algebra._modules._declared import DifferentialAlgebra, in_ring
from jaxgp.algebra._modules._embedding import Embedding, MatrixLine
from jaxgp.algebra._modules._orderings import Ordering, as_ordering
from jaxgp.algebra._operators._matrix import OperatorMatrix, as_matrix
from jaxgp.algebra._operators._operator import is_entry


@dataclasses.dataclass(frozen=True)
class _Division:
    """A basis in one ring. `rows` leaves out the relations, which are zero as operators."""

    embedding: Embedding
    module: Module
    rows: list[Vector]
    divisor: Divisor
    janet: JanetDivision | None

    def fits(self, embedding: Embedding) -> bool:
        values = (
            [g.value for g in e.coefficient_ring.generators] for e in (embedding, self.embedding)
        )
        return next(values) == next(values) and embedding.ring == self.embedding.ring


class Basis:
    """A basis of the left module that the rows of a matrix generate."""

    _is_janet = False

    def __init__(self, A: Any, ordering: Ordering | None, algebra: DifferentialAlgebra | None):
        self._source, self._ordering, self._algebra = as_matrix(A), as_ordering(ordering), algebra
        with metered(limit()):
            self._division = in_ring(self._divide, [self._source], algebra, centred=False)
        self._extension = self._division

    def _divide(self, embedding: Embedding) -> _Division:
        module = embedding.module(self._source.shape[1], self._ordering)
        span = Span(module, embedding.embed(module, self._source._rows).vectors).complete()
        if span.is_truncated:
            raise JaxGPError(
                "This basis needs ever higher derivatives of a term that is treated as a generic "
                "smooth function. Give its derivatives in a DifferentialAlgebra, as algebra=."
            )
        janet = JanetDivision(span) if self._is_janet else None
        rows = span.reduced_basis() if janet is None else janet.rows()
        nonzero = [*filter(Span(module).complete().reduce, rows)]
        return _Division(embedding, module, nonzero, (janet or span).divisor, janet)

    def _monic(self, rows: list[Vector]) -> OperatorMatrix:
        embedding, module = self._division.embedding, self._division.module
        lines = []
        for row in rows:
            (lead,) = embedding.table(module, {max(row): row[max(row)]}).values()
            divisors = [embedding.leading_constant(lead)] * module.rank
            lines.append(embedding.line(embedding.table(module, row), divisors))
        return OperatorMatrix._from_rows(lines, self._source.coords, module.rank)

    @functools.cached_property
    def matrix(self) -> OperatorMatrix:
        """The basis as rows, `(k, n)`, each with leading coefficient 1, the lowest lead first."""
        return self._monic(self._division.rows)

    @property
    def leading_monomials(self) -> OperatorMatrix:
        """`matrix` with only the leading term of each row."""
        return self._monic([{max(row): row[max(row)]} for row in self._division.rows])

    def reduce(self, row: Any) -> OperatorMatrix:
        """The normal form, `(1, n)`, of `n` entries. Of a matrix, that of each row.

        Functions that are new in `row` join the ring, and so do the inverses of its denominators.
        """
        rows = self._as_rows(row)

        def work(embedding: Embedding) -> list[MatrixLine]:
            division = self._division_in(embedding)
            module = division.module
            embedded = embedding.embed(module, rows._rows)
            lines: list[MatrixLine] = []
            for vector in embedded.vectors:
                rest, stretch = remainder(vector, division.divisor, module.ring.one)
                scale = multiply(embedded.scale, embedding.constant(stretch))
                lines.append(embedding.line(embedding.table(module, rest), [scale] * module.rank))
            return lines

        with metered(limit()):
            lines = in_ring(work, [self._source, rows], self._algebra, centred=False)
        return OperatorMatrix._from_rows(lines, rows.coords, rows.shape[1])

    def contains(self, row: Any) -> bool:
        """Whether `n` entries, or all rows of a matrix, are left combinations of the basis."""
        return self.reduce(row).is_zero

    def _division_in(self, embedding: Embedding) -> _Division:
        if self._division.fits(embedding):
            return self._division
        if not self._extension.fits(embedding):
            self._extension = self._divide(embedding)
        return self._extension

    def _as_rows(self, row: Any) -> OperatorMatrix:
        is_flat = isinstance(row, list | tuple) and all(map(is_entry, row))
        rows = as_matrix([row] if is_flat else row, self._source.coords)
        if rows.shape[1] != self._source.shape[1]:
            raise InputError(
                f"The rows of this basis have {self._source.shape[1]} entries, but got shape "
                f"{rows.shape}. To test a column, take the involution of both matrices."
            )
        return rows

    def __repr__(self) -> str:
        return f"{'Janet' if self._is_janet else 'Gröbner'} basis\n{self.matrix}"

    def _repr_latex_(self) -> str:
        return self.matrix._repr_latex_()


class JanetBasis(Basis):
    """A basis in which each leading monomial of the module has exactly one involutive divisor."""

    _is_janet = True

    @property
    def multiplicative_variables(self) -> tuple[tuple[Any, ...], ...]:
        """For each row of `matrix`: generators as expressions, then partials as operators."""
        janet, variables = self._division.janet, self._division.embedding.variables
        assert janet is not None
        indices = map(janet.multiplicative_variables, self._division.rows)
        return tuple(tuple(variables[index] for index in row) for row in indices)


def groebner_basis(
    A: Any, *, ordering: Ordering | None = None, algebra: DifferentialAlgebra | None = None
) -> Basis:
    """The reduced Gröbner basis of the left module generated by the rows of `A`, `(m, n)`.

    The result has `.matrix`, `.leading_monomials`, `.reduce(row)` and `.contains(row)`. By default
    the ordering is `WeightedDegRevLex()`, and the algebra is inferred from `A`.

    >>> import sympy as sp, jaxgp as jg
    >>> x, y = sp.symbols("x y")
    >>> dx, dy = jg.partials(x, y)
    >>> basis = jg.algebra.groebner_basis([[dx - y], [dy - x]])
    >>> basis.contains(dx * dy - x * y - 1), basis.reduce(x * dx + y)
    (True, [[dx*dy + dx - 1]])
    """
    return Basis(A, ordering, algebra)


def janet_basis(
    A: Any, *, ordering: Ordering | None = None, algebra: DifferentialAlgebra | None = None
) -> JanetBasis:
    """The minimal Janet basis of the left module generated by the rows of `A`, `(m, n)`.

    It works as the result of `groebner_basis` does, but reduces by Janet division, and also has
    `.multiplicative_variables`.

    >>> import sympy as sp, jaxgp as jg
    >>> dx, dy = jg.partials(*sp.symbols("x y"))
    >>> basis = jg.algebra.janet_basis([[dx**2], [dy]])
    >>> basis.matrix
    [[   dy],
     [dx*dy],
     [dx**2]]
    >>> basis.multiplicative_variables
    ((x, y, dy), (x, y, dy), (x, y, dx, dy))
    """
    return JanetBasis(A, ordering, algebra)
