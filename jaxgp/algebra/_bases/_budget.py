"""The limit on work. It counts steps, not seconds, so a result never depends on the machine."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

from jaxgp._errors import JaxGPError, as_count

Result = TypeVar("Result")
DEFAULT_STEPS = 100_000_000


class BudgetError(JaxGPError):
    """A computation that was stopped because it blew up."""


@dataclasses.dataclass
class _Meter:
    left: int


_limit = ContextVar("limit", default=DEFAULT_STEPS)
_meter: ContextVar[_Meter | None] = ContextVar("meter", default=None)


@contextlib.contextmanager
def budget(steps: int) -> Iterator[None]:
    """Inside this block, let each call of the algebra take at most `steps` steps.

    A step is about one operation on one term with a small coefficient. The default is
    100,000,000. A call that needs more stops with a `JaxGPError`.

    >>> import sympy as sp, jaxgp as jg
    >>> with jg.algebra.budget(10):
    ...     jg.parametrize(jg.operators.curl(sp.symbols("x y z")))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    jaxgp.algebra._bases._budget.BudgetError: The computation stopped at its budget of 10 steps. ...
    """
    token = _limit.set(as_count(steps, "The budget"))
    try:
        yield
    finally:
        _limit.reset(token)


def limit() -> int:
    return _limit.get()


@contextlib.contextmanager
def metered(steps: int) -> Iterator[_Meter]:
    """Count from zero, apart from any computation around this one."""
    meter = _Meter(steps)
    token = _meter.set(meter)
    try:
        yield meter
    finally:
        _meter.reset(token)


def spend(steps: int) -> None:
    meter = _meter.get()
    if meter is not None:
        if steps > meter.left:
            raise blown_up(f"stopped at its budget of {limit():,} steps")
        meter.left -= steps


def attempt(work: Callable[[], Result], steps: int) -> Result | None:
    """The result of optional work, or None if it needs more than `steps`."""
    outer = _meter.get()
    allowed = steps if outer is None else min(steps, outer.left)
    with metered(allowed) as meter:
        try:
            return work()
        except BudgetError:
            if allowed < steps:
                raise
            return None
        finally:
            if outer is not None:
                outer.left -= allowed - meter.left


def blown_up(cause: str) -> BudgetError:
    return BudgetError(
        f"The computation {cause}. Try a simpler form: write a wall as a product of simple "
        "factors, put numbers for parameters, give a complicated constant one symbol, or apply a "
        "profile afterwards, as in B * profile. To allow more steps, run it inside "
        "`with jaxgp.algebra.budget(steps):`."
    )
