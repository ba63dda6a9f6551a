"""The exceptions that every layer raises, and the check of a count."""

import numbers
from typing import Any


class JaxGPError(Exception):
    """Base of every error that jaxgp raises."""


class InputError(JaxGPError, ValueError):
    """A bad argument. The message names the cause and the remedy."""


class NumericalError(JaxGPError):
    """A computation that cannot give a trustworthy number."""


def as_count(value: Any, name: str, *, least: int = 1) -> int:
    """A whole-number argument, checked against its least value."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(value)
