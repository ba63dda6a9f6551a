"""Damaged and foreign files, limits, and what cannot be saved."""

import hashlib
import json
import os
import pickle
import struct
from pathlib import Path

import jax
import numpy as np
import pytest
import sympy as sp

import jaxgp as jg
from tests.small_models import LINE, d, x

GOOD = (Path(__file__).parent / "format_1" / "exact.jaxgp").read_bytes()


@pytest.fixture
def load(tmp_path):
    def of_bytes(content):
        (tmp_path / "file").write_bytes(content)
        return jg.load(tmp_path / "file")

    return of_bytes


def sealed(header, version=1):
    """A file with a right checksum, built from the description in the manual."""
    text = (
        header.encode() if isinstance(header, str) else json.dumps({"arrays": []} | header).encode()
    )
    body = b"\x89JAXGP\r\n" + struct.pack("<IQQ", version, len(text), 60 + len(text)) + text
    return body + hashlib.sha256(body).digest()


def multiplier(*nodes):
    """The operator that multiplies by the last node. Node 0 is `x`."""
    value = {"coords": [0], "terms": [[[0], len(nodes)]]}
    return {"kind": "Operator", "value": value, "expressions": [["Symbol", "x", {}], *nodes]}


def test_the_documented_layout_loads(load):
    assert load(sealed(multiplier(["sin", [0]]))) == sp.sin(x) * d**0


def test_every_truncation_and_changed_byte_is_refused(load):
    rng = np.random.default_rng(0)
    for place in [*range(40), *rng.integers(len(GOOD), size=200), len(GOOD) - 1]:
        changed = bytearray(GOOD)
        changed[place] ^= int(rng.integers(1, 256))
        for content in (GOOD[:place], changed, GOOD + GOOD[: place + 1]):
            with pytest.raises(jg.JaxGPError, match="Cannot load"):
                load(content)


NESTED_KERNEL = {"type": "Sum", "parts": []}
for _ in range(150):
    NESTED_KERNEL = {"type": "Sum", "parts": [NESTED_KERNEL, {}]}

REFUSED = {
    "not a file that jaxgp.save wrote": [b"", b"x,y\n1,2\n", pickle.dumps(1)],
    "version 3.*Upgrade": [sealed(multiplier(), version=3)],
    "no jaxgp object": [
        sealed(multiplier(["sympify", [0]])),
        sealed(multiplier(["Rational", "1+1", 1])),
        sealed(multiplier(["Rational", 1, 0])),
        sealed(multiplier(["sin", ["x"]])),
        sealed(multiplier(["sin", [5]])),
        sealed({"kind": "Kernel", "value": {"type": "eval"}, "expressions": []}),
    ],
    "damaged": [sealed("{"), sealed({"arrays": [{"dtype": "float64", "shape": [10**12]}]})],
    "limit": [
        sealed("[" * 100_000),
        sealed(" " * 17 * 2**20),
        sealed(multiplier(*(["sin", [i]] for i in range(150)))),
        sealed(multiplier(*(["Add", [i, i]] for i in range(60)))),
        sealed(multiplier(["Rational", 10**2000, 1])),
        sealed(multiplier(["Rational", 999, 1], ["Pow", [1, 1]], ["Pow", [2, 1]])),
        sealed({"kind": "Kernel", "value": NESTED_KERNEL, "expressions": []}),
    ],
}


@pytest.mark.parametrize("message", REFUSED)
def test_files_that_are_refused(load, message):
    for content in REFUSED[message]:
        with pytest.raises(jg.JaxGPError, match=message):
            load(content)


class RBF(jg.RBF):
    """A user's class, under a built-in name."""


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jg.GP(jg.RBF(), LINE, mean=lambda p: p), "Python function.*SymPy expressions"),
        (lambda: jg.GP(jg.RBF() + RBF(), LINE), "user's class.*built-in kernels"),
        (lambda: sp.Dummy() * d, "Dummy"),
        (lambda: jax.vmap(lambda v: jg.GP(jg.RBF(variance=v), LINE))(np.ones(3)), "Cannot save"),
        (lambda: sum([jg.RBF()] * 120), "limit"),
        (lambda: np.ones(3), "takes one of"),
    ],
)
def test_what_cannot_be_saved_leaves_the_old_file(build, message, tmp_path):
    (tmp_path / "model").write_bytes(GOOD)
    with pytest.raises(jg.JaxGPError, match=message):
        jg.save(tmp_path / "model", build())
    assert (tmp_path / "model").read_bytes() == GOOD


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "model").write_bytes(GOOD)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*model"):
        jg.save(tmp_path / "model", d)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [GOOD]


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    (tmp_path / "model").touch(mode=0o600)
    (tmp_path / "link").symlink_to("model")
    jg.save(tmp_path / "link", d)
    assert jg.load(tmp_path / "model") == d
    assert (tmp_path / "model").stat().st_mode & 0o777 == 0o600
