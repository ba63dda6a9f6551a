"""Files of version 2 keep their meaning, and hold all that their objects do."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxgp as jg
from tests.oracles import assert_close
from tests.storage.examples_2 import FORMAT_2, OBJECTS, POINTS, assert_nothing_is_lost, numbers

RECORDED = json.loads((FORMAT_2 / "predictions.json").read_text())


@pytest.mark.parametrize("name", OBJECTS)
def test_it_predicts_as_it_did_and_is_saved_whole(name, tmp_path):
    loaded = jg.load(FORMAT_2 / f"{name}.jaxgp")
    if RECORDED[name] is None:
        assert_nothing_is_lost(loaded, OBJECTS[name]())
    else:
        assert_close(numbers(loaded), RECORDED[name], 1e-9)
    jg.save(tmp_path / "again", loaded)
    assert_nothing_is_lost(jg.load(tmp_path / "again"), loaded)


def test_column_names_and_units_of_time_still_count():
    with pytest.raises(jg.JaxGPError, match="Select the columns in that order"):
        jg.load(FORMAT_2 / "spectral.jaxgp").mean(
            pd.DataFrame(POINTS[:, :2], None, ["north", "east"])
        )
    minutes = np.array([12, 42], "timedelta64[m]")
    assert_close(jg.load(FORMAT_2 / "fit.jaxgp").posterior.mean(minutes), RECORDED["fit"])


def test_a_fit_keeps_its_outliers_and_what_it_learned():
    result = jg.load(FORMAT_2 / "fit.jaxgp")
    assert np.flatnonzero(result.outliers[0]).tolist() == [16]
    assert result._learned.fixed == ("variance",) and result.posterior._noise_is_learned == 1
    assert [*jg.load(FORMAT_2 / "averaged.jaxgp").intervals] == ["kernel.lengthscale", "noise[0]"]
