"""The ring that some matrices lie in, and the frame around every computation in it."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar, cast

import sympy as sp

from jaxgp.algebra._bases._budget import limit, metered
from jaxgp.algebra._coefficients._factoring import origin_of
from jaxgp.algebra._coefficients._presentation import Presentation
from jaxgp.algebra._coefficients._ring import CoefficientRing
from jaxgp.algebra._coefficients._symbols import check_symbol_names, symbols_in
from jaxgp.algebra._modules._embedding import Embedding
from jaxgp.algebra._operators._matrix import OperatorMatrix

Result = TypeVar("Result")
Computation = TypeVar("Computation", bound=Callable[..., Any])


def coefficients_of(matrices: Sequence[OperatorMatrix]) -> list[sp.Expr]:
    written = [coefficient for matrix in matrices for coefficient in matrix._coefficients()]
    check_symbol_names(set(matrices[0].coords).union(*(symbols_in(c) for c in written)))
    return written


def in_inferred_ring(
    work: Callable[[Embedding], Result],
    matrices: Sequence[OperatorMatrix],
    *,
    extra: Iterable[sp.Expr] = (),
    inverts_denominators: bool = True,
    centred: bool = True,
    opaque: Sequence[sp.Expr] = (),
    opaque_derivatives: bool = False,
) -> Result:
    """Call `work` with the ring of the matrices."""
    coords, written = matrices[0].coords, [*coefficients_of(matrices), *extra]
    presentation = Presentation(
        written,
        coords,
        depth=1 + sum(matrix._order for matrix in matrices),
        spare_depth=matrices[0].shape[0] * matrices[0]._order,
        origin=origin_of(written, coords) if centred else None,
        opaque=opaque,
        opaque_derivatives=opaque_derivatives,
    )
    return work(
        Embedding(CoefficientRing(presentation), written, inverts_denominators=inverts_denominators)
    )


def _form(value: Any) -> Any:
    """Matrices are equal by value, but a result depends on how they were written."""
    if isinstance(value, OperatorMatrix):
        return tuple(entry._terms for row in value._rows for entry in row)
    return tuple(map(_form, value)) if isinstance(value, tuple) else value


def computation(function: Computation) -> Computation:
    """Run under the budget, and remember the result."""

    @functools.lru_cache(maxsize=256)
    def remembered(arguments: tuple[Any, ...], form: Any, steps: int) -> Any:
        with metered(steps):
            return function(*arguments)

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        return remembered(arguments, _form(arguments), limit())

    return cast(Computation, wrapper)
