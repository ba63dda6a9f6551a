"""Imports point one way, and importing the package changes nothing."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgp as jg

PACKAGE = Path(jg.__file__).parent
# From the bottom up. A module may import from its own layer and from those below.
LAYERS = [
    "_errors",
    "algebra operators profiles",
    "_checks _arrays _blocks _derivatives",
    "_bridge",
    "kernels",
    "_functionals _covariance",
    "solvers",
    "_field _observations _sources _process _gp",
    "_fitting",
    "_storage plot",
    "__init__",
]
LEVEL = {name: level for level, layer in enumerate(LAYERS) for name in layer.split()}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imports(module):
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                found.add(inner if {inner, f"{inner}.__init__"} & MODULES.keys() else node.module)
    return {f"{name}.__init__" if f"{name}.__init__" in MODULES else name for name in found}


def level(module):
    return LEVEL[module.split(".")[1]]


@pytest.mark.parametrize("module", MODULES)
def test_imports_point_down(module):
    own = imports(module) & MODULES.keys()
    outside = {name.split(".")[0] for name in imports(module) - own}
    assert all(level(other) <= level(module) for other in own)
    if level(module) <= LEVEL["algebra"]:
        assert not outside & {"jax", "jaxlib", "equinox", "optax"}
    elif module != "jaxgp._bridge":
        assert "sympy" not in outside
    if level(module) in (LEVEL["kernels"], LEVEL["solvers"]):
        # They know nothing of operators.
        assert not own & {"jaxgp._bridge", "jaxgp.algebra._matrix", "jaxgp.algebra._operator"}


def test_there_is_no_cycle():
    remaining = {module: imports(module) & MODULES.keys() for module in MODULES}
    while free := [module for module, needs in remaining.items() if not needs & remaining.keys()]:
        for module in free:
            del remaining[module]
    assert not remaining


def test_importing_changes_no_setting_and_needs_no_extra():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxgp
assert {name: jax.config.values[name] for name in before} == before
assert not {"matplotlib", "pandas"} & sys.modules.keys()
jax.config.update("jax_num_cpu_devices", 2)  # Possible only while no backend has started.
"""
    subprocess.run([sys.executable, "-c", script], check=True)
