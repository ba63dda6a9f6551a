"""The search for one preimage in one ring, which prefers plain forms."""

import functools
from collections.abc import Sequence

import sympy as sp

from jaxgp.algebra._bases._groebner import Span
from jaxgp.algebra._bases._module import Vector, within_depth
from jaxgp.algebra._modules._elimination import Elimination
from jaxgp.algebra._modules._embedding import Embedding, MatrixLine
from jaxgp.algebra._modules._selection import irredundant, reaches, simplest
from jaxgp.algebra._operators._matrix import OperatorMatrix, diagonal
from jaxgp.algebra._systems._closed_forms import tangents
from jaxgp.algebra._systems._wall_factors import FactoredWall

Powers = tuple[int, ...]


class PreimageSearch:
    """One preimage in one ring. A plain form is a power of each factor for each column of `M`."""

    def __init__(
        self,
        embedding: Embedding,
        M: OperatorMatrix,
        N: OperatorMatrix,
        outer: OperatorMatrix,
        wall: FactoredWall,
    ) -> None:
        self._matrix, self._outer, self._wall = M, outer, wall
        # One module holds both matrices: M at the first positions, and `outer` at the next.
        stacked = M.vstack(outer)
        padded = N.vstack(sp.zeros(outer.shape[0], N.shape[1]))
        self._problem = problem = Elimination(
            embedding, stacked._columns, stacked.shape[0], are_columns=True, modulo=padded._columns
        )
        self._module = problem.module
        self._outputs = range(M.shape[0], stacked.shape[0])
        self._rows, self._outer_rows = map(problem.rows_at, (range(M.shape[0]), self._outputs))
        self._factors = [
            embedding.function(embedding.coefficient_ring.convert(f)) for f in wall.factors
        ]
        self._target = Span(self._module, problem.modulo).complete()

    @functools.cached_property
    def _gauge(self) -> list[Vector]:
        """What `outer` annihilates, which makes no difference to the result."""
        return self._problem.kernel(self._outer_rows)

    @functools.cached_property
    def _seeds(self) -> list[Vector]:
        return self._vectors(self._plain_forms[-1][0]) if self._plain_forms else []

    @functools.cached_property
    def _found(self) -> list[Vector]:
        """With the gauge and the seeds, generators of the preimage."""
        known = [*self._gauge, *self._seeds, *self._target.rows(self._problem.image)]
        return self._problem.kernel(self._rows, known)

    def _spans_all(self, form: list[Powers]) -> bool:
        return reaches(Span(self._module, [*self._gauge, *self._vectors(form)]), self._found)

    def plain_power(self) -> int | None:
        """For a wall of one factor, the power of it that spans the preimage, if one does."""
        uniform = (form for form, _ in self._plain_forms if len(set(form)) == 1)
        return next((form[0][0] for form in uniform if self._spans_all(form)), None)

    def result(self) -> OperatorMatrix:
        problem, module, outer, forms = self._problem, self._module, self._outer, self._plain_forms
        for form, plain in forms:
            if self._spans_all(form):
                columns = (outer @ plain)._columns
                return self._assemble([columns[i] for i in self._needed(self._vectors(form))])

        natural = tangents(self._matrix)
        lines = [*natural, *(forms[-1][1]._columns if forms else ())]
        preferred = [*map(self._image, [*problem.factors(natural), *self._seeds])]
        chosen, others = simplest(module, within_depth(self._image, self._found), preferred)
        kept = OperatorMatrix._from_columns(
            (lines[i] for i in chosen), outer.coords, outer.shape[1]
        )
        return self._assemble([*(outer @ kept)._columns, *problem.lines(others, self._outputs)])

    @functools.cached_property
    def _plain_forms(self) -> list[tuple[list[Powers], OperatorMatrix]]:
        """Valid ones, plainest first: a power of the wall, then lower powers of its factors."""
        wall, source = self._wall, self._problem.source
        for count in range(self._matrix._order + 2):
            whole = tuple(count * n for n in wall.factors.values())
            if all(self._is_valid(whole, position) for position in source):
                break
        else:
            return []
        least = [self._lowered(whole, position) for position in source]
        common = tuple(map(max, zip(*least, strict=True)))
        entries = {(whole,) * len(source): [wall.written**count] * len(source)}
        for form in ((common,) * len(source), tuple(least)):
            entries.setdefault(form, [wall.scale * wall.product(powers) for powers in form])
        return [(list(form), diagonal(e, self._matrix.coords)) for form, e in entries.items()]

    def _times(self, powers: Powers, vector: Vector) -> Vector:
        for factor, count in zip(self._factors, powers, strict=True):
            for _ in range(count):
                vector = self._module.scaled(vector, factor)
        return vector

    def _is_valid(self, powers: Powers, position: int) -> bool:
        return not self._target.reduce(self._times(powers, self._rows[position]))

    def _lowered(self, powers: Powers, position: int) -> Powers:
        for index in range(len(powers)):
            while powers[index]:
                lower = (*powers[:index], powers[index] - 1, *powers[index + 1 :])
                if not self._is_valid(lower, position):
                    break
                powers = lower
        return powers

    def _vectors(self, form: Sequence[Powers]) -> list[Vector]:
        return [*map(self._times, form, map(self._module.unit_row, self._problem.source))]

    def _image(self, vector: Vector) -> Vector:
        return self._module.combine(vector, self._outer_rows)

    def _needed(self, vectors: list[Vector]) -> Sequence[int]:
        """The columns of a plain form that the others do not span."""
        every = range(len(vectors))
        if not self._gauge:
            return every
        # With constant coefficients, a column that is needed stays so after any multiplier.
        rows = list(self._outer_rows.values())
        if self._outer._is_constant and len(irredundant(self._module, rows)) == len(every):
            return every
        return irredundant(self._module, [*map(self._image, vectors)])

    def _assemble(self, columns: Sequence[MatrixLine]) -> OperatorMatrix:
        return OperatorMatrix._from_columns(columns, self._outer.coords, self._outer.shape[0])
