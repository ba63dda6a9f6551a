"""Kernels of maps between free modules, by eliminating positions."""

from collections.abc import Sequence

from jaxgp.algebra._embedding import Embedding, Line
from jaxgp.algebra._groebner import Span
from jaxgp.algebra._module import Vector
from jaxgp.algebra._orderings import EliminatePartials, EliminatePositions
from jaxgp.algebra._selection import normalised


class Elimination:
    """The rows of `(A, I)`: an image at the first positions, and its factors at the rest.

    Args:
        lines: the rows of `A`, each of `length` entries.
        modulo: further lines, whose span counts as zero.
        are_columns: whether the lines are columns, which the involution turns into rows.
    """

    def __init__(
        self,
        embedding: Embedding,
        lines: Sequence[Line],
        length: int,
        *,
        are_columns: bool,
        modulo: Sequence[Line] = (),
    ) -> None:
        self.embedding, self._are_columns = embedding, are_columns
        self.image, self.source = range(length), range(length, length + len(lines))
        ordering = EliminatePositions(length, within=EliminatePartials())
        self.module = embedding.module(length + len(lines), ordering)
        embedded = embedding.embed(self.module, [*lines, *modulo])
        self._denominators = embedded.denominators
        vectors = [*map(self._as_row, embedded.vectors)]
        self.rows = dict(zip(self.source, vectors, strict=False))
        self.modulo = vectors[len(lines) :]

    def _as_row(self, vector: Vector) -> Vector:
        return self.module.involution(vector) if self._are_columns else vector

    def factors(self, lines: Sequence[Line]) -> list[Vector]:
        """Lines with one entry for each row of `A`, as vectors."""
        embedded = (
            self.embedding.embed(self.module, [line], start=len(self.image)) for line in lines
        )
        return [self._as_row(each.vectors[0]) for each in embedded]

    def kernel(
        self, known: Sequence[Vector] = (), *, modulo: Sequence[Vector] = ()
    ) -> list[Vector]:
        """Generators of the factors whose image lies in the span of `modulo`.

        Factors that are `known` to be among them keep the intermediate rows short. Pairs of
        factors need no reduction: by Schreyer's theorem, those of the images give enough.
        """
        tagged = (row | self.module.unit_row(position) for position, row in self.rows.items())
        span = Span(self.module, [*known, *modulo, *tagged])
        return span.complete(self.image).rows(self.source)

    def lines(self, vectors: Sequence[Vector], positions: range) -> list[Line]:
        """Vectors that lie in the image or in the source, as normalised lines."""
        embedding = self.embedding
        tables = [
            embedding.table(self.module, self._as_row(v), start=positions.start) for v in vectors
        ]
        ones = [embedding.tower.ring.one] * len(positions)
        return normalised(
            embedding, tables, self._denominators if positions is self.image else ones
        )
