"""The columns `C` for which `M @ C` lies in the image of `N`: intersections and boundaries."""

import functools
from collections.abc import Sequence

import sympy as sp

from jaxgp._errors import InputError
from jaxgp.algebra._budget import attempt, limit
from jaxgp.algebra._elimination import Elimination
from jaxgp.algebra._embedding import Embedding, Line
from jaxgp.algebra._groebner import Span
from jaxgp.algebra._inference import computation, in_inferred_ring
from jaxgp.algebra._matrix import OperatorMatrix, diagonal
from jaxgp.algebra._module import Vector
from jaxgp.algebra._operator import as_operator
from jaxgp.algebra._selection import irredundant, reaches, simplest
from jaxgp.algebra._tower import variables
from jaxgp.algebra._walls import Wall, degree, joint_wall, multiplier, split

# The share of the budget that a ring gets when a coarser one can stand in for it.
_TRIAL_SHARE = 100
Powers = tuple[int, ...]


@computation
def preimage(
    M: OperatorMatrix, N: OperatorMatrix, multiply_out: bool, natural: tuple[Line, ...] = ()
) -> OperatorMatrix:
    """Generators `C`, or `M @ C`. The `natural` columns are known to be valid, and preferred.

    Where the exact ring is too slow, the factors of the walls become generators of their own,
    and then their derivatives too. Whatever is found in a coarser ring holds in the exact one.
    """
    coords = M.coords
    wall = joint_wall(filter(None, map(multiplier, N._columns)), coords)
    bare = OperatorMatrix._from_columns(map(_without_scale, N._columns), coords, N.shape[0])
    written = [*wall.factors, *(c for line in natural for entry in line for _, c in entry._terms)]
    opaque = [
        f for f in [*wall.factors, *_leading_factors(M, multiply_out)] if degree(f, coords) > 1
    ]

    def work(embedding: Embedding, is_certain: bool) -> OperatorMatrix | None:
        if _inverts_a_factor(embedding, wall):
            return None
        return _Search(embedding, M, bare, wall, multiply_out).result(natural)

    exact = functools.partial(in_inferred_ring, work, [M, bare], extra=written, divides=False)
    coarse = functools.partial(exact, opaque=opaque)
    *trials, last = [exact, coarse, lambda: coarse(opaque_derivatives=True)] if opaque else [exact]
    for trial in trials:
        result = attempt(trial, limit() // _TRIAL_SHARE)
        if result is not None:
            return result
    if (result := last()) is None:
        raise InputError(
            f"An operator has a root or a pole on the wall {wall.written} = 0, so its "
            "derivatives there do not exist. Use coordinates in which it is smooth, or multiply "
            "by that term after intersecting."
        )
    return result


def _without_scale(column: Line) -> Line:
    function = multiplier(column)
    if function is None:
        return column
    wall = split(function, column[0].coords)
    bare = as_operator(wall.product(wall.factors.values()), column[0].coords)
    return [entry if entry.is_zero else bare for entry in column]


def _leading_factors(M: OperatorMatrix, is_parametrization: bool) -> list[sp.Expr]:
    """The walls that an earlier intersection left in the coefficients of highest order."""
    terms = (term for row in M._rows for entry in row for term in entry._terms)
    leading = [c for index, c in terms if is_parametrization and sum(index) == M._order]
    return list(joint_wall(leading, M.coords).factors)


def _inverts_a_factor(embedding: Embedding, wall: Wall) -> bool:
    """The derivative of a root divides by its base. Were that a wall, the ring would lose it."""
    tower = embedding.tower
    for pole in embedding.poles:
        base = tower.numerator(tower.convert(tower.generators[pole].inverse_of))
        for factor in wall.factors:
            # A root of the base shows as the base once it is squared.
            common = base.gcd(tower.numerator(tower.convert(factor) ** 2))
            if not all(map(tower.is_constant, variables(common))):
                return True
    return False


class _Search:
    """One preimage in one ring. A plain form is a power of each factor for each column of `M`."""

    def __init__(
        self,
        embedding: Embedding,
        M: OperatorMatrix,
        N: OperatorMatrix,
        wall: Wall,
        multiply_out: bool,
    ) -> None:
        self._matrix, self._wall, self._multiply_out = M, wall, multiply_out
        self._problem = Elimination(
            embedding, M._columns, M.shape[0], are_columns=True, modulo=N._columns
        )
        self._module = self._problem.module
        self._factors = [embedding.function(embedding.tower.convert(f)) for f in wall.factors]
        self._target = Span(self._module, self._problem.modulo).complete()

    def result(self, natural: Sequence[Line]) -> OperatorMatrix:
        problem, module = self._problem, self._module
        # Factors that M annihilates make no difference once it is multiplied out.
        gauge = problem.kernel() if self._multiply_out else []
        forms = self._plain_forms()
        seeds = self._vectors(forms[-1][0]) if forms else []
        found = problem.kernel([*gauge, *seeds], modulo=self._target.rows(problem.image))
        for powers, plain in forms:
            vectors = self._vectors(powers)
            if reaches(Span(module, [*gauge, *vectors]), found):
                columns = self._output(plain)._columns
                return self._assemble([columns[i] for i in self._needed(vectors, gauge)])

        lines = [*natural, *(forms[-1][1]._columns if forms else ())]
        preferred = [*problem.factors(natural), *seeds]
        chosen, others = simplest(module, self._images(found), self._images(preferred))
        factors = OperatorMatrix._from_columns(
            (lines[i] for i in chosen), self._matrix.coords, self._matrix.shape[1]
        )
        positions = problem.image if self._multiply_out else problem.source
        return self._assemble([*self._output(factors)._columns, *problem.lines(others, positions)])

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
        return not self._target.reduce(self._times(powers, self._problem.rows[position]))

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

    def _images(self, vectors: list[Vector]) -> list[Vector]:
        if not self._multiply_out:
            return vectors
        return [self._module.combine(vector, self._problem.rows) for vector in vectors]

    def _needed(self, vectors: list[Vector], gauge: list[Vector]) -> Sequence[int]:
        """The columns of a plain form that the others do not span."""
        every = range(len(vectors))
        if self._multiply_out and not gauge:
            return every
        # With constant coefficients, columns that M needs stay needed after any multiplier.
        if self._multiply_out and not any(
            c.has(*self._matrix.coords) for c in self._matrix._coefficients()
        ):
            if len(irredundant(self._module, list(self._problem.rows.values()))) == len(every):
                return every
        return irredundant(self._module, self._images(vectors))

    def _output(self, factors: OperatorMatrix) -> OperatorMatrix:
        return self._matrix @ factors if self._multiply_out else factors

    def _assemble(self, columns: Sequence[Line]) -> OperatorMatrix:
        height = self._matrix.shape[not self._multiply_out]
        return OperatorMatrix._from_columns(columns, self._matrix.coords, height)
