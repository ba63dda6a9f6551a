"""One-file storage. Loading never runs code."""

import os
from typing import Any

from jaxgp._errors import InputError, JaxGPError
from jaxgp._storage._container import VERSION, read_file, write_file
from jaxgp._storage._header import read_header, write_header
from jaxgp._storage._migration import migrated

# What Python, NumPy and SymPy raise when a part has the wrong type or shape.
_MALFORMED = (
    *(LookupError, TypeError, ValueError, ArithmeticError, AttributeError),
    *(RecursionError, NotImplementedError),
)


def save(path: str | os.PathLike[str], obj: Any) -> None:
    """Write an operator, kernel, `Observations`, `GP`, `Posterior`, fit or average to one file.

    The file is replaced whole or not at all. A mean given as a Python function and a user's own
    kernel class are refused, since they are code.

    >>> import pathlib, tempfile, sympy as sp, jaxgp as jg
    >>> wall = jg.dirichlet(sp.Symbol("x"), [sp.Symbol("x")])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jg.save(pathlib.Path(folder, "wall.jaxgp"), wall)
    ...     jg.load(pathlib.Path(folder, "wall.jaxgp")) == wall
    True
    """
    name = _as_path(path)
    header, arrays = write_header(obj)
    # What would not open, such as a model past a limit, must not replace a good file.
    _rebuild(VERSION, header, arrays, "Cannot save this object")
    write_file(name, header, arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote, in this release or an earlier one.

    A damaged or foreign file raises `JaxGPError`. See `save` for an example.
    """
    name = _as_path(path)
    return _rebuild(*read_file(name), f"Cannot load {name!r}")


def _as_path(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputError(f"path must be a file name, not {type(path).__name__}. It comes first.")
    return os.fsdecode(path)


def _rebuild(version: int, header: Any, arrays: list[Any], failure: str) -> Any:
    try:
        return read_header(migrated(header, version), arrays)
    except JaxGPError as error:
        raise InputError(f"{failure}: {error}") from error
    except _MALFORMED as error:
        raise InputError(f"{failure}: its content is no jaxgp object ({error!r}).") from error
