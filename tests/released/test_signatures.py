"""Every public name and signature of commit 498f56f still holds. Never edit `498f56f.json`."""

import json
from pathlib import Path

from tests.released.signatures import surface

RELEASED = json.loads((Path(__file__).parent / "498f56f.json").read_text())


def test_no_name_is_gone():
    assert not RELEASED.keys() - surface().keys()


def test_every_released_call_still_binds():
    today = surface()
    for name, released in RELEASED.items():
        if released is None:
            continue
        assert [p for p in today[name] if p in released] == released, name
        # A new parameter must be optional, and must not move the positions of the others.
        for added in set(today[name]) - set(released):
            assert added.split()[1] == "KEYWORD_ONLY" and len(added.split()) > 2, name
