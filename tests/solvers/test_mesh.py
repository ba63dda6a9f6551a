"""Several devices and several processes give the result of one."""

import json
import subprocess
import sys

import numpy as np
import pytest

from examples import distributed
from tests.scripts import ROOT


def test_four_devices():
    subprocess.run([sys.executable, "-m", "tests.solvers.on_four_devices"], check=True, cwd=ROOT)


@pytest.mark.slow
def test_two_processes_with_unequal_rows(monkeypatch):
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    parts = [distributed.own_rows(rank) for rank in range(2)]
    assert len(parts[0][0]) != len(parts[1][0])
    output = subprocess.check_output([sys.executable, distributed.__file__], text=True, timeout=400)
    together = json.loads(output[output.index("{") : output.index("}") + 1])
    alone = distributed.analyse(*map(np.concatenate, zip(*parts, strict=True)), mesh=None)
    for name, expected in alone.items():
        np.testing.assert_allclose(together[name], expected, rtol=1e-9)
