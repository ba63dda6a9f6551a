"""Replaces a file whole or not at all, and never shows it to more readers than the old one had."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from typing import BinaryIO

from jaxgp._errors import InputError

_PRIVATE, _DEFAULT = 0o600, 0o666


def status_of_file(path: str, failure: str) -> os.stat_result:
    """Opening a pipe could wait for good, and replacing one would destroy it."""
    status = os.stat(path)
    # For a folder, the system has an error of its own.
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
        raise InputError(f"{failure}: it is a pipe, a socket or a device. Name an ordinary file.")
    return status


@contextlib.contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on the disk."""
    try:
        old = status_of_file(path, f"Cannot save to {path!r}")
    except FileNotFoundError:
        old = None
    mode = _DEFAULT if old is None else old.st_mode & _PRIVATE
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".jaxgp-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _copy_access(old, temporary)
        os.replace(temporary, target)
    except OSError as error:
        error.filename = path
        del error.filename2
        raise
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def _copy_access(old: os.stat_result, path: str) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if os.stat(path).st_gid != old.st_gid:
        try:
            os.chown(path, -1, old.st_gid)
        except OSError:
            # The old group's rights must not pass to another one.
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    os.chmod(path, mode)
