"""The entry point: it parses the arguments, and turns errors and warnings into plain lines."""

import argparse
import importlib.util
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import jax

from jaxgp._command._arguments import command_parser, parse
from jaxgp._command._progress import say
from jaxgp._errors import JaxGPError

# Arguments of the library's functions, for which the command has no option.
_PYTHON_ARGUMENT = re.compile(r"\b(?:fixed|params)=|(?:[Pp]ass|Widen the|Raise) (?:bounds|num)\b")


def main(arguments: Sequence[str] | None = None) -> None:
    execute(parse(command_parser(), sys.argv[1:] if arguments is None else arguments))


def execute(options: argparse.Namespace, *, is_basic: bool = False) -> None:
    """With `is_basic`, no row is judged invalid, and there is no vorticity and no saved model."""
    if missing := [name for name in ("pandas", "matplotlib") if not importlib.util.find_spec(name)]:
        sys.exit(
            f"error: jaxgp fit needs {' and '.join(missing)}. Install the extra jaxgp[cli]: run "
            f"pip install '.[cli]' in the checkout, or pip install {' '.join(missing)}."
        )
    # pandas and Matplotlib take a second to import.
    from jaxgp._command._run import run

    jax.config.update("jax_enable_x64", True)
    if version("jaxlib").startswith("0.10."):
        # This XLA's older code generator compiles in less time. Later ones refuse the flag.
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
    if hasattr(sys.stdout, "reconfigure"):
        # A column's name need not exist in the terminal's code page.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    said = set()

    def show_once(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"Warning: {_without_python(message)}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            # The command chooses a tight box for large files on purpose.
            warnings.filterwarnings("ignore", ".*Spectral's box")
            warnings.showwarning = show_once
            run(options, is_basic=is_basic)
    except JaxGPError as error:
        sys.exit(f"error: {_without_python(error)}")
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}." if error.filename else error
        sys.exit(f"error: {cause}")
    except KeyboardInterrupt:
        sys.exit(130)


def _without_python(message: Any) -> str:
    """A message of the library, without the remedies that only a program could follow."""
    cause, *rest = re.split(r"(?<=\.) (?=[A-Z])", str(message))
    return " ".join([cause, *(part for part in rest if not _PYTHON_ARGUMENT.search(part))])
