"""The first release, imported beside today's code so that both run in one process."""

import atexit
import functools
import importlib
import io
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "498f56f"


@functools.cache
def released():
    """The package `jaxgp` of that commit, unpacked under another name."""
    command = ["git", "archive", COMMIT, "jaxgp"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"The benchmark needs a clone with commit {COMMIT}: git fetch --unshallow")
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in files:
            if member.name.endswith(".py"):
                path = folder / member.name.replace("jaxgp", "released_jaxgp", 1)
                path.parent.mkdir(parents=True, exist_ok=True)
                source = files.extractfile(member).read()
                path.write_bytes(re.sub(rb"\bjaxgp\b", b"released_jaxgp", source))
    sys.path.append(str(folder))
    return importlib.import_module("released_jaxgp")
