"""Kernels of maps between free modules, by eliminating positions."""

from collections.abc import Sequence

from jaxgp.algebra._bases._groebner import Span
from jaxgp.algebra._bases._module import Vector
from jaxgp.algebra._modules._embedding import Embedding, MatrixLine
from jaxgp.algebra._modules._orderings import EliminatePartials, EliminatePositions
from jaxgp.algebra._modules._selection import normalised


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
        lines: Sequence[MatrixLine],
        length: int,
        *,
        are_columns: bool,
        modulo: Sequence[MatrixLine] = (),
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

    def factors(self, lines: Sequence[MatrixLine]) -> list[Vector]:
        """Lines with one entry for each row of `A`, as vectors."""
        embedded = (
            self.embedding.embed(self.module, [line], start=len(self.image)) for line in lines
        )
        return [self._as_row(each.vectors[0]) for each in embedded]

    def rows_at(self, positions: range) -> dict[int, Vector]:
        """The rows with their other entries set to zero."""
        return {
            source: {m: scalar for m, scalar in row.items() if self.module.position(m) in positions}
            for source, row in self.rows.items()
        }

    def kernel(self, rows: dict[int, Vector], zeros: Sequence[Vector] = ()) -> list[Vector]:
        """Generators of the factors that combine `rows` to zero, or into the span of `zeros`.

        Factors known to be in the kernel can join `zeros`, and keep the intermediate rows short.
        Pairs of factors need no reduction: by Schreyer's theorem, those of the images give enough.
        """
        tagged = (row | self.module.unit_row(position) for position, row in rows.items())
        return Span(self.module, [*zeros, *tagged]).complete(self.image).rows(self.source)

    def lines(self, vectors: Sequence[Vector], positions: range) -> list[MatrixLine]:
        """Vectors that lie at these positions, as normalised lines."""
        embedding, module = self.embedding, self.module
        plain = (self._as_row(embedding.without_exponential_factor(module, v)) for v in vectors)
        tables = [embedding.table(module, vector, start=positions.start) for vector in plain]
        divisors = [*self._denominators, *[embedding.coefficient_ring.ring.one] * len(self.source)]
        return normalised(embedding, tables, [divisors[position] for position in positions])
