"""A boundary condition, and how to read it back from the matrix that parametrizes it.

Imposing a condition is far cheaper than meeting its parametrization, and has a closed form to fall
back on. The condition is found from the entries alone, so that equal matrices intersect alike.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator

import sympy as sp

from jaxgp._errors import JaxGPError
from jaxgp.algebra._bases._budget import attempt, limit
from jaxgp.algebra._bases._groebner import Span
from jaxgp.algebra._coefficients._differentiate import differentiate
from jaxgp.algebra._coefficients._symbols import Coordinates
from jaxgp.algebra._modules._elimination import Elimination
from jaxgp.algebra._modules._embedding import Embedding
from jaxgp.algebra._modules._inference import computation, in_inferred_ring
from jaxgp.algebra._modules._selection import reaches
from jaxgp.algebra._operators._matrix import OperatorMatrix, diagonal
from jaxgp.algebra._operators._operator import partials
from jaxgp.algebra._systems._annihilators import annihilator, annihilator_in_normals, vanishes_on
from jaxgp.algebra._systems._closed_forms import corrected
from jaxgp.algebra._systems._preimage import preimage
from jaxgp.algebra._systems._wall_candidates import walls_in
from jaxgp.algebra._systems._wall_factors import (
    FactoredWall,
    factored_wall,
    inverts_a_factor,
)
from jaxgp.algebra._systems._written_conditions import denominators, without_denominators

# The shares of the budget for each search or proof, and for ruling out a guess.
_READING_SHARE, _REFUTING_SHARE = 30, 1000


@dataclasses.dataclass(frozen=True)
class Condition:
    """`operator @ u = 0` on `wall = 0`."""

    wall: sp.Expr
    operator: OperatorMatrix

    @classmethod
    def normal_component(cls, wall: sp.Expr, coords: Coordinates) -> "Condition":
        return cls(wall, OperatorMatrix([[differentiate(wall, c) for c in coords]], coords))

    @classmethod
    def normal_derivative(cls, wall: sp.Expr, coords: Coordinates) -> "Condition":
        gradient = [[partial] for partial in partials(coords)]
        return cls(wall, cls.normal_component(wall, coords).operator @ gradient)

    def imposed_on(self, outer: OperatorMatrix) -> OperatorMatrix:
        """The part of the image of `outer` that meets the condition."""
        walls = diagonal([self.wall] * self.operator.shape[0], outer.coords)
        result = preimage(outer, walls, self.operator)
        if result.shape[1] <= outer.shape[1] or outer._is_constant:
            return result
        # The further columns may serve only to cancel poles of `outer`, which are not on the wall.
        poles = denominators(self.operator @ outer, self.wall)
        if set(poles) == {1}:
            return result
        cleared = preimage(outer, walls, diagonal(poles, outer.coords) @ self.operator)
        return min(result, cleared, key=lambda matrix: matrix.shape[1])

    def parametrization(self) -> OperatorMatrix:
        return self.imposed_on(diagonal([1] * self.operator.shape[1], self.operator.coords))

    @functools.cached_property
    def closed_form(self) -> OperatorMatrix | None:
        return corrected(self.operator, factored_wall(self.wall, self.operator.coords))


@computation
def condition_of(B: OperatorMatrix) -> Condition | None:
    """A condition whose parametrization has the image of `B`, if one can be found."""
    guesses = (guess for wall, order in walls_in(B) for guess in _guesses(B, wall, order))
    return next((guess for guess in guesses if _explains(guess, B)), None)


def _guesses(B: OperatorMatrix, wall: sp.Expr, order: int) -> Iterator[Condition]:
    """Conditions that every image of `B` may meet, from the cheapest to find to the dearest."""
    size, steps = B.shape[0], limit() // _READING_SHARE
    if (order, size) in ((0, len(B.coords)), (1, 1)):
        build = Condition.normal_derivative if order else Condition.normal_component
        usual = build(wall, B.coords)
        if usual.closed_form == B or not _is_refuted(usual, B):
            yield usual
    searches: list[Callable[..., OperatorMatrix | None]] = [annihilator_in_normals, annihilator]
    if B.shape[1] == 2 * size and B[:, :size] == diagonal([wall ** (order + 1)] * size, B.coords):
        # A closed form holds for any gradient, and would be long with this one multiplied out.
        searches.insert(0, functools.partial(annihilator_in_normals, opaque_gradient=True))
    for search in searches:
        if (operator := attempt(functools.partial(search, B, wall, order), steps)) is not None:
            yield Condition(wall, without_denominators(operator, wall))


def _is_refuted(condition: Condition, B: OperatorMatrix) -> bool:
    """Whether a quick test shows an image of `B` that fails the condition."""
    holds = functools.partial(vanishes_on, condition.wall, condition.operator @ B)
    return attempt(holds, limit() // _REFUTING_SHARE) is False


def _explains(condition: Condition, B: OperatorMatrix) -> bool:
    """Whether `B` has the image of its solutions. If not, it holds a constraint of its own."""
    wall, closed_form = factored_wall(condition.wall, B.coords), condition.closed_form
    try:
        if closed_form == B or _same_image(condition.parametrization(), B, wall):
            return True
    except JaxGPError:
        return False
    # Written in another way, the condition may have been too costly for the exact ring.
    return closed_form is not None and _same_image(closed_form, B, wall)


def _same_image(first: OperatorMatrix, second: OperatorMatrix, wall: FactoredWall) -> bool:
    def work(embedding: Embedding) -> bool:
        if inverts_a_factor(embedding, wall):
            return False
        problem = Elimination(
            embedding, first._columns, first.shape[0], are_columns=True, modulo=second._columns
        )
        pairs = itertools.permutations([[*problem.rows.values()], problem.modulo])
        return all(reaches(Span(problem.module, spanning), others) for spanning, others in pairs)

    proof = functools.partial(
        in_inferred_ring, work, [first, second], extra=[*wall.factors], inverts_denominators=False
    )
    return first == second or bool(attempt(proof, limit() // _READING_SHARE))
