"""Version 1 is migrated to the current one. Release 0.1.0 wrote the files and their predictions."""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgp as jg
from jaxgp._storage._container import VERSION
from jaxgp._storage._migration import migrated
from tests.oracles import assert_close
from tests.storage.files import opened, sealed

FURTHER = Path(__file__).parent / "format_1_further"
RECORDED = json.loads((FURTHER / "predictions.json").read_text())
X, KEY = np.array([[0.2], [0.7]]), jax.random.key(0)
METHODS = {
    "mean": lambda process: process.mean(X),
    "variance": lambda process: process.variance(X),
    "sample": lambda process: process.sample(KEY, X, (2,)),
    "function": lambda process: process.sample_function(KEY, num_features=4)(X),
}


@pytest.mark.parametrize("name", RECORDED)
def test_predictions_and_draws_are_as_they_were(name):
    loaded = jg.load(FURTHER / f"{name}.jaxgp")
    for method, expected in RECORDED[name].items():
        assert_close(METHODS[method](getattr(loaded, "posterior", loaded)), expected, 1e-11)


@pytest.mark.parametrize("name", ["observations", "sets", "spectral_fit"])
def test_a_migrated_header_is_what_save_writes_today(name, load, tmp_path):
    header, arrays = opened((FURTHER / f"{name}.jaxgp").read_bytes())
    jg.save(tmp_path / "again", load(sealed(header, arrays, version=1)))
    written, _ = opened((tmp_path / "again").read_bytes())
    assert without_positions(migrated(header, 1)["value"]) == without_positions(written["value"])
    with pytest.raises(jg.JaxGPError, match="KeyError"):
        load(sealed(header, arrays, version=VERSION))


def without_positions(node):
    if isinstance(node, dict):
        return {key: without_positions(value) for key, value in node.items()}
    if isinstance(node, list):
        return [*map(without_positions, node)]
    return int if type(node) is int else node


def test_what_an_old_fit_does_not_say():
    result = jg.load(FURTHER / "spectral_fit.jaxgp")
    assert [marks.tolist() for marks in result.outliers] == [[False] * 5]
    with pytest.raises(jg.JaxGPError, match="format version 1"):
        result.averaged()


def test_a_file_without_column_names_takes_any():
    posterior = jg.load(FURTHER.with_name("format_1") / "exact.jaxgp")
    frame = pd.DataFrame([[0.2, 0.7]], columns=["north", "east"])
    assert_close(posterior.mean(frame), posterior.mean(frame.to_numpy()), 0)
