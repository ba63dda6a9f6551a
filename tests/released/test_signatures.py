"""Every public name and signature of each released commit still holds. Never edit their files."""

import json
from pathlib import Path

import pytest

from tests.released.signatures import surface


@pytest.fixture(params=["498f56f", "d89bcaa", "964fb39"])
def released(request):
    return json.loads((Path(__file__).parent / f"{request.param}.json").read_text())


def test_no_name_is_gone(released):
    assert not released.keys() - surface().keys()


def test_every_released_call_still_binds(released):
    today = surface()
    for name, parameters in released.items():
        if parameters is None:
            continue
        assert [p for p in today[name] if p in parameters] == parameters, name
        # A new parameter must be optional, and must not move the positions of the others.
        for added in set(today[name]) - set(parameters):
            assert added.split()[1] == "KEYWORD_ONLY" and len(added.split()) > 2, name
