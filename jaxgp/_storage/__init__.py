"""One-file storage. Loading never runs code."""

import os
from typing import Any

from jaxgp._errors import InputError
from jaxgp._storage._container import read_file, write_file
from jaxgp._storage._objects import Reader, Writer


def save(path: str | os.PathLike[str], obj: Any) -> None:
    """Write an operator, kernel, `Observations`, `GP`, `Posterior` or fit result to one file.

    The file is replaced whole or not at all. A mean given as a Python function and a user's own
    kernel class are refused, since they are code.

    >>> import pathlib, tempfile, sympy as sp, jaxgp as jg
    >>> wall = jg.dirichlet(sp.Symbol("x"), [sp.Symbol("x")])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jg.save(pathlib.Path(folder, "wall.jaxgp"), wall)
    ...     jg.load(pathlib.Path(folder, "wall.jaxgp")) == wall
    True
    """
    writer = Writer()
    header = writer.header(obj)
    # What would not open, such as a model past a limit, must not replace a good file.
    _rebuild(header, writer.arrays, "Cannot save this object")
    write_file(_as_path(path), header, writer.arrays)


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


def _rebuild(header: Any, arrays: list[Any], failure: str) -> Any:
    try:
        return Reader(header, arrays).root()
    except InputError as error:
        raise InputError(f"{failure}: {error}") from error
    except (LookupError, TypeError, ValueError, ArithmeticError, AttributeError) as error:
        raise InputError(f"{failure}: its content is no jaxgp object ({error!r}).") from error
