"""A small file loads, or is refused, within a budget of steps. `bench/load.py` has the times."""

import pytest

import jaxgp as jg
from tests.storage.costly import FILES
from tests.storage.files import at_most_calls


@pytest.mark.parametrize("name", FILES)
def test_it_loads_or_is_refused(load, name):
    build, refusal = FILES[name]
    content = build()
    with at_most_calls(1_000_000):
        if refusal is None:
            assert load(content) is not None
        else:
            with pytest.raises(jg.JaxGPError, match=refusal):
                load(content)
