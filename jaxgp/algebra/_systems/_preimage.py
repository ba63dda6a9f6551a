"""The columns `C` for which `M @ C` lies in the image of `N`: intersections and boundaries."""

import functools
from collections.abc import Callable, Sequence

import sympy as sp

from jaxgp._errors import InputError
from jaxgp.algebra._bases._budget import attempt, limit
from jaxgp.algebra._bases._groebner import Span
from jaxgp.algebra._bases._module import Vector, within_depth
from jaxgp.algebra._coefficients._ring import variables
from jaxgp.algebra._modules._elimination import Elimination
from jaxgp.algebra._modules._embedding import Embedding, Line
from jaxgp.algebra._modules._inference import computation, in_inferred_ring
from jaxgp.algebra._modules._selection import irredundant, reaches, simplest
from jaxgp.algebra._operators._matrix import OperatorMatrix, diagonal
from jaxgp.algebra._operators._operator import as_operator
from jaxgp.algebra._systems._closed_forms import corrected, tangents
from jaxgp.algebra._systems._wall_factors import FactoredWall, degree, joint_wall, multiplier, split

# The share of the budget that a ring gets when a coarser one can stand in for it.
_TRIAL_SHARE = 200
Powers = tuple[int, ...]


@computation
def preimage(
    outer: OperatorMatrix, N: OperatorMatrix, condition: OperatorMatrix | None
) -> OperatorMatrix:
    """`outer @ C`, where `M` is `condition @ outer`, or else `outer` itself.

    Where the exact ring is too slow, the factors of the walls become generators of their own,
    and then their derivatives too. Whatever is found in a coarser ring holds in the exact one.
    """
    coords, M = outer.coords, outer if condition is None else condition @ outer
    functions = [*map(multiplier, N._columns)]
    wall = joint_wall(filter(None, functions), coords)
    bare = OperatorMatrix._from_columns(map(_without_scale, N._columns), coords, N.shape[0])
    opaque = [f for f in [*wall.factors, *_leading_factors(outer)] if degree(f, coords) > 1]
    is_intersection = condition is None

    def search(embedding: Embedding) -> OperatorMatrix | None:
        if _inverts_a_factor(embedding, wall):
            return None
        return _Search(embedding, M, bare, outer, wall).result()

    def closed_form() -> OperatorMatrix | None:
        # Other factors could make the formula vanish at ordinary points of the wall.
        if is_intersection or (outer._order and not _is_constant(outer)):
            return None
        factors = corrected(M, wall)
        return None if factors is None else outer @ factors

    def exact_search(embedding: Embedding) -> OperatorMatrix | None:
        # With generic terms, a condition on derivatives has no finite set of generators.
        is_endless = M._order and not embedding.coefficient_ring.is_certain
        return (closed_form() if is_endless else None) or search(embedding)

    in_ring = functools.partial(
        in_inferred_ring, matrices=[M.vstack(outer), bare], extra=[*wall.factors], divides=False
    )
    methods: list[Callable[[], OperatorMatrix | None]] = [lambda: in_ring(exact_search)]
    if opaque:
        coarse = functools.partial(in_ring, search, opaque=opaque)
        methods += [closed_form, coarse] if M._order else [coarse, closed_form, coarse]
        # The coarsest ring could not relate the slopes of the wall in other matrices to the wall.
        if is_intersection and all(functions):
            methods[1:] = coarse, functools.partial(coarse, opaque_derivatives=True)
    for number, method in enumerate(methods, start=1):
        is_trial = number < len(methods) and method is not closed_form
        result = attempt(method, limit() // _TRIAL_SHARE) if is_trial else method()
        if result is not None:
            return result
    raise InputError(
        f"An operator has a root or a pole on the wall {wall.written} = 0, so its derivatives "
        "there do not exist. Use coordinates in which it is smooth, or multiply by that term "
        "after intersecting."
    )


def _is_constant(matrix: OperatorMatrix) -> bool:
    return not any(coefficient.has(*matrix.coords) for coefficient in matrix._coefficients())


def _without_scale(column: Line) -> Line:
    function = multiplier(column)
    if function is None:
        return column
    wall = split(function, column[0].coords)
    bare = as_operator(wall.product(wall.factors.values()), column[0].coords)
    return [entry if entry.is_zero else bare for entry in column]


def _leading_factors(M: OperatorMatrix) -> list[sp.Expr]:
    """The walls that an earlier intersection left in the coefficients of highest order."""
    terms = (term for row in M._rows for entry in row for term in entry._terms)
    leading = [c for index, c in terms if sum(index) == M._order]
    return list(joint_wall(leading, M.coords).factors)


def _inverts_a_factor(embedding: Embedding, wall: FactoredWall) -> bool:
    """The derivative of a root divides by its base. Were that a wall, the ring would lose it."""
    coefficient_ring = embedding.coefficient_ring
    for pole in embedding.poles:
        base = coefficient_ring.numerator(
            coefficient_ring.convert(coefficient_ring.generators[pole].inverse_of)
        )
        for factor in wall.factors:
            # A root of the base shows as the base once it is squared.
            common = base.gcd(coefficient_ring.numerator(coefficient_ring.convert(factor) ** 2))
            if not all(map(coefficient_ring.is_constant, variables(common))):
                return True
    return False


class _Search:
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

    def result(self) -> OperatorMatrix:
        problem, module, outer = self._problem, self._module, self._outer
        # What `outer` annihilates makes no difference to the result.
        gauge = problem.kernel(self._outer_rows)
        forms = self._plain_forms()
        seeds = self._vectors(forms[-1][0]) if forms else []
        found = problem.kernel(self._rows, [*gauge, *seeds, *self._target.rows(problem.image)])
        for powers, plain in forms:
            vectors = self._vectors(powers)
            if reaches(Span(module, [*gauge, *vectors]), found):
                columns = (outer @ plain)._columns
                return self._assemble([columns[i] for i in self._needed(vectors, gauge)])

        natural = tangents(self._matrix)
        lines = [*natural, *(forms[-1][1]._columns if forms else ())]
        preferred = [*map(self._image, [*problem.factors(natural), *seeds])]
        chosen, others = simplest(module, within_depth(self._image, found), preferred)
        kept = OperatorMatrix._from_columns(
            (lines[i] for i in chosen), outer.coords, outer.shape[1]
        )
        return self._assemble([*(outer @ kept)._columns, *problem.lines(others, self._outputs)])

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

    def _needed(self, vectors: list[Vector], gauge: list[Vector]) -> Sequence[int]:
        """The columns of a plain form that the others do not span."""
        every = range(len(vectors))
        if not gauge:
            return every
        # With constant coefficients, a column that is needed stays so after any multiplier.
        rows = list(self._outer_rows.values())
        if _is_constant(self._outer) and len(irredundant(self._module, rows)) == len(every):
            return every
        return irredundant(self._module, [*map(self._image, vectors)])

    def _assemble(self, columns: Sequence[Line]) -> OperatorMatrix:
        return OperatorMatrix._from_columns(columns, self._outer.coords, self._outer.shape[0])
