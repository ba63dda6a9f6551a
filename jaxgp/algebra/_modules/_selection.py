"""Picks few and simple generators of a module, and gives them their order and scale."""

import itertools
from collections.abc import Sequence

from sympy.polys.rings import PolyElement

from jaxgp.algebra._bases._budget import attempt, limit
from jaxgp.algebra._bases._groebner import Span
from jaxgp.algebra._bases._module import DepthError, Module, Vector, within_depth
from jaxgp.algebra._modules._embedding import Embedding, MatrixLine, SparseLine

_FIRST_SLICE = 10_000
# The shares of the budget for work that only makes a result tidier.
_MEMBERSHIP_SHARE = 100
_BASIS_SHARE = 30


def reaches(span: Span, vectors: Sequence[Vector]) -> bool:
    """Whether the vectors are proved to lie in the span, which seldom takes a complete basis."""
    pending, steps, finished = list(vectors), _FIRST_SLICE, False
    while True:
        try:
            while pending and not span.reduce(pending[-1]):
                pending.pop()
        except DepthError:
            return False
        if not pending or finished:
            return not pending
        finished = bool(attempt(span.complete, steps)) or steps > limit() // _MEMBERSHIP_SHARE
        steps *= 3


def irredundant(module: Module, vectors: Sequence[Vector]) -> list[int]:
    """The indices of vectors that span the same module. Earlier ones are preferred."""
    span, kept = Span(module), []
    for index, vector in enumerate(vectors):
        if not reaches(span, [vector]):
            span.include(vector)
            kept.append(index)
    for index in reversed(kept[:-1]):
        others = [other for other in kept if other != index]
        if reaches(Span(module, (vectors[other] for other in others)), [vectors[index]]):
            kept = others
    return kept


def simplest(
    module: Module, generators: Sequence[Vector], preferred: Sequence[Vector] = ()
) -> tuple[list[int], list[Vector]]:
    """Irredundant generators of lowest order: indices into `preferred`, and further vectors."""
    span = Span(module, [*preferred, *generators])
    basis = attempt(span.reduced_basis, limit() // _BASIS_SHARE) or span.rows(range(module.rank))
    others = [*basis, *filter(None, generators)]
    if None in module.ring.derivatives:
        others = [vector for vector in others if within_depth(module.involution, [vector])]
    pool = [*preferred, *others]

    def cost(index: int) -> tuple[int, ...]:
        vector = pool[index]
        order = max((sum(module.partials(monomial)) for monomial in vector), default=0)
        if index < len(preferred):
            return order, 0
        return order, 1, max(sum(module.exponents(m)) for m in vector), len(vector), max(vector)

    ranked = sorted(range(len(pool)), key=cost)
    chosen = sorted(ranked[i] for i in irredundant(module, [pool[index] for index in ranked]))
    return [i for i in chosen if i < len(preferred)], [
        pool[i] for i in chosen if i >= len(preferred)
    ]


def normalised(
    embedding: Embedding, tables: Sequence[SparseLine], divisors: Sequence[PolyElement]
) -> list[MatrixLine]:
    """Lines in a fixed order and scale.

    No constant factor is common to a line. Among its entries of lowest order, the largest
    leading number has size 1, and the first entry from the diagonal on leads with a plus.
    """
    lines: list[MatrixLine] = []
    for number, table in enumerate(sorted(map(embedding.primitive, tables), key=_place)):
        leads = {}
        for position, keys in itertools.groupby(sorted(table), key=lambda key: key[0]):
            index = max((index for _, index in keys), key=lambda index: (sum(index), index))
            leads[position] = sum(index), embedding.leading_constant(table[position, index]).LC
        lowest = min(order for order, _ in leads.values())
        numbers = {position: lead for position, (order, lead) in leads.items() if order == lowest}
        pivot = min(numbers, key=lambda position: (position - number) % len(divisors))
        scale = max(map(abs, numbers.values())) * (1 if numbers[pivot] > 0 else -1)
        lines.append(embedding.line({k: p.quo_ground(scale) for k, p in table.items()}, divisors))
    return lines


def _place(table: SparseLine) -> tuple[object, ...]:
    """Sorts the columns of the identity and of the curl as they are usually written."""
    derivatives = sorted({(sum(index), index) for _, index in table}, reverse=True)
    differentiated = {position for position, index in table if any(index)}
    plain = sorted({position for position, _ in table} - differentiated)
    return (
        derivatives[0][0],
        plain,
        derivatives,
        sorted(table),
        [sorted(table[key].items()) for key in sorted(table)],
    )
