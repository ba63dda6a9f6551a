"""Reduction and Buchberger's algorithm for left modules: the core of both kinds of basis."""

import heapq
from collections.abc import Callable, Iterable

from jaxgp.algebra._bases._budget import spend
from jaxgp.algebra._bases._module import (
    DepthError,
    Module,
    Vector,
    add_multiple,
    primitive,
    typical_size,
)
from jaxgp.algebra._bases._scalars import Scalar, cofactors, size

_STEP_COST = 10
_PAIR_COST = 15


class Element:
    """A row of a basis, which remembers its derivatives."""

    def __init__(self, module: Module, vector: Vector, *, is_relation: bool = False) -> None:
        self.module, self.vector, self.is_relation = module, vector, is_relation
        self.lead = max(vector)
        self.position = module.position(self.lead)
        self._derivatives = {0: (vector, self.lead)}

    def multiple(self, monomial: int) -> tuple[Vector, int]:
        """A vector, and an offset to add to its monomials, that lead with `monomial`."""
        vector, lead = self._derivative((monomial - self.lead) & self.module.partial_mask)
        return vector, monomial - lead

    def _derivative(self, partials: int) -> tuple[Vector, int]:
        module = self.module
        path = []
        while partials not in self._derivatives:
            axis = next(i for i, count in enumerate(module.partials(partials)) if count)
            path.append((partials, axis))
            partials -= module.units[module.ring.generator_count + axis] & module.partial_mask
        vector, lead = self._derivatives[partials]
        for partials, axis in reversed(path):
            vector = module.differentiate(vector, axis)
            lead += module.units[module.ring.generator_count + axis]
            self._derivatives[partials] = vector, lead
        return vector, lead


Divisor = Callable[[int], Element | None]


def remainder(vector: Vector, divisor: Divisor, one: Scalar) -> tuple[Vector, Scalar]:
    """The normal form of `scale * vector`, and `scale`. `divisor` decides the kind of division."""
    rest, scale = dict(vector), one
    queue = [-monomial for monomial in rest]
    heapq.heapify(queue)
    while queue:
        monomial = -heapq.heappop(queue)
        if monomial not in rest or (element := divisor(monomial)) is None:
            continue
        reducer, offset = element.multiple(monomial)
        _, factor, stretch = cofactors(-rest[monomial], element.vector[element.lead])
        if stretch != 1:
            spend(len(rest) * size(stretch) * (size(rest[monomial]) + typical_size(rest)) // 3)
            rest, scale = {m: scalar * stretch for m, scalar in rest.items()}, scale * stretch
        spend(_STEP_COST + len(reducer) * size(factor) * typical_size(reducer))
        for term, scalar in reducer.items():
            key = term + offset
            old = rest.get(key)
            if old is None:
                rest[key] = scalar * factor
                heapq.heappush(queue, -key)
            elif updated := old + scalar * factor:
                rest[key] = updated
            else:
                del rest[key]
    return rest, scale


class Span:
    """A submodule, held as rows that `complete` turns into a Gröbner basis.

    The relations of the ring are rows too, at every position. A remainder of zero proves
    membership at any time; any other remainder refutes it only after `complete`.

    A generic function has endless derivatives, and a basis may need them all. So pairs that need
    more of them than the ring has are skipped, which `is_truncated` records.
    """

    def __init__(self, module: Module, rows: Iterable[Vector] = ()) -> None:
        self.module = module
        self._elements: list[list[Element]] = [[] for _ in range(module.rank)]
        self._unpaired: list[list[Element]] = [[] for _ in range(module.rank)]
        self._paired: list[list[Element]] = [[] for _ in range(module.rank)]
        self._pairs: list[list[tuple[int, int, Element, Element]]] = [[] for _ in self._elements]
        self._pair_count = 0
        self.is_truncated = False
        self._divisors: dict[int, tuple[Element | None, int]] = {}
        for position in range(module.rank):
            for relation in module.ring.relations:
                self._insert(primitive(module.place(relation, position)), is_relation=True)
        for row in sorted(filter(None, rows), key=max):
            self.include(row)

    def divisor(self, monomial: int) -> Element | None:
        """The shortest row whose leading monomial divides `monomial`."""
        elements = self._elements[self.module.position(monomial)]
        best, checked = self._divisors.get(monomial, (None, 0))
        if checked < len(elements):
            spend(2 + (len(elements) - checked) // 4)
            guards = self.module.guards
            for element in elements[checked:]:
                if not (monomial - element.lead) & guards and (
                    best is None or len(element.vector) < len(best.vector)
                ):
                    best = element
            self._divisors[monomial] = best, len(elements)
        return best

    def reduce(self, vector: Vector) -> Vector:
        """The remainder, up to a constant factor."""
        return remainder(vector, self.divisor, self.module.ring.one)[0]

    def include(self, vector: Vector) -> None:
        """Extend the span."""
        try:
            self._insert_remainder(vector)
        except DepthError:
            self._insert(primitive(vector))

    def _insert_remainder(self, vector: Vector) -> None:
        if rest := self.reduce(vector):
            self._insert(primitive(rest))

    def _insert(self, vector: Vector, *, is_relation: bool = False) -> None:
        element = Element(self.module, vector, is_relation=is_relation)
        self._elements[element.position].append(element)
        self._unpaired[element.position].append(element)

    def complete(self, positions: range | None = None) -> "Span":
        """Reduce every S-polynomial that leads at one of `positions`; by default, at any."""
        positions = range(self.module.rank) if positions is None else positions
        while True:
            for position in positions:
                while self._unpaired[position]:
                    self._pair_up(self._unpaired[position].pop(0))
            queues = [self._pairs[position] for position in positions if self._pairs[position]]
            if not queues:
                return self
            queue = min(queues, key=lambda pairs: pairs[0][0])
            lcm, _, first, second = queue[0]
            try:
                self._insert_remainder(self._s_polynomial(lcm, first, second))
            except DepthError:
                self.is_truncated = True
            # Removed only now, so that work which was cut short can be taken up again.
            heapq.heappop(queue)

    def _s_polynomial(self, lcm: int, first: Element, second: Element) -> Vector:
        result: Vector = {}
        # A relation commutes with all else, so Buchberger's product criterion holds for it.
        coprime = not (lcm - first.lead - second.lead) & self.module.exponent_mask
        if not (coprime and (first.is_relation or second.is_relation)):
            _, a, b = cofactors(first.vector[first.lead], second.vector[second.lead])
            for element, factor in ((first, b), (second, -a)):
                vector, offset = element.multiple(lcm)
                add_multiple(result, vector, factor, offset)
        return result

    def _pair_up(self, new: Element) -> None:
        """Update the pairs by the chain criterion, in Gebauer and Möller's form."""
        module, paired = self.module, self._paired[new.position]
        pairs = [
            (lcm, serial, a, b)
            for lcm, serial, a, b in self._pairs[new.position]
            if not module.divides(new.lead, lcm)
            or lcm in (module.lcm(a.lead, new.lead), module.lcm(b.lead, new.lead))
        ]
        kept: list[int] = []
        for lcm, index in sorted((module.lcm(e.lead, new.lead), i) for i, e in enumerate(paired)):
            if not any(module.divides(smaller, lcm) for smaller in kept):
                kept.append(lcm)
                self._pair_count += 1
                pairs.append((lcm, self._pair_count, paired[index], new))
        heapq.heapify(pairs)
        self._pairs[new.position] = pairs
        paired[:] = [e for e in paired if not module.divides(new.lead, e.lead)] + [new]
        spend(_PAIR_COST * len(paired) + len(pairs))

    def rows(self, positions: range) -> list[Vector]:
        """All rows so far that lead at one of `positions`, other than the relations."""
        return [e.vector for p in positions for e in self._elements[p] if not e.is_relation]

    def reduced_basis(self) -> list[Vector]:
        """The reduced Gröbner basis, relations included, by rising leading monomial."""
        self.complete()
        basis = []
        for elements in self._paired:
            for element in elements:
                others = (other.lead for other in elements if other is not element)
                if not any(self.module.divides(lead, element.lead) for lead in others):
                    basis.append(self.reduce_tail(element.vector))
        return sorted(basis, key=max)

    def reduce_tail(self, vector: Vector) -> Vector:
        lead = max(vector)
        rest, _ = remainder(
            vector, lambda m: None if m == lead else self.divisor(m), self.module.ring.one
        )
        return primitive(rest)
