"""The files that are written: all of them or none, and never over an input."""

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from jaxgp._errors import InputError


def require_writable(outputs: Sequence[Path], inputs: Sequence[str]) -> None:
    """Refuse before the work what would fail after it, or would destroy an input."""
    for output in outputs:
        # Links and file systems that ignore case give one file several names.
        if output.exists() and any(os.path.exists(i) and output.samefile(i) for i in inputs):
            raise InputError(f"Writing {output} would overwrite an input. Choose another --output.")
        if output.is_dir():
            raise InputError(f"{output} is a folder. Choose another --output.")
        if not output.parent.is_dir():
            raise InputError(f"The folder {output.parent} does not exist. Create it first.")
        if not os.access(output if output.exists() else output.parent, os.W_OK):
            raise InputError(f"There is no permission to write {output}. Choose another --output.")


def write_all(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """Each writer fills a draft, and the drafts move into place once all are whole."""
    folder = next(iter(writers)).parent
    with tempfile.TemporaryDirectory(prefix=".jaxgp-", dir=folder) as drafts:
        for path, write in writers.items():
            write(Path(drafts, path.name))
        for path in writers:
            os.replace(Path(drafts, path.name), path)
