"""Runs the examples as their users do."""

import re
import runpy
import sys
from pathlib import Path
from unittest import mock

import jax

ROOT = Path(__file__).parent.parent


def run_example(name, *arguments):
    """Run an example as a program, and return its variables."""
    path = str(ROOT / "examples" / f"{name}.py")
    with (
        mock.patch.object(sys, "argv", [path, *map(str, arguments)]),
        jax.numpy_rank_promotion("allow"),
    ):
        return runpy.run_path(path, run_name="__main__")


def figure_after(label, output):
    return float(re.search(re.escape(label) + r" *([-+.\de]+)", output)[1])
