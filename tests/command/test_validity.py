"""Which rows are left out, and under which reason."""

import numpy as np
import pandas as pd
import pytest

from jaxgp._command._reading._text import TableError
from jaxgp._command._validity import stands_out, valid_rows
from jaxgp._command._vectors import Choices, read_vectors


@pytest.fixture
def table():
    """A grid of 6 by 6 sound vectors."""
    x, y = np.divmod(np.arange(36), 6)
    return pd.DataFrame({"x": x * 1.0, "y": y, "u": 1.0 + y, "v": 0.5})


@pytest.fixture
def left_out(tmp_path):
    def left_out(table, keep=(), **choices):
        table.to_csv(tmp_path / "t.csv", index=False)
        vectors, counts = valid_rows(read_vectors(tmp_path / "t.csv", Choices(**choices)), keep)
        return sorted({*range(len(table))} - {*(vectors.lines - 2)}), list(counts.values())

    return left_out


@pytest.mark.parametrize(
    ("name", "sound", "unsound", "choices"),
    [
        ("mask", 0, [1, -1], {}),
        ("Mask", False, [True, True], {}),
        ("isValid", 1, [0, -1], {}),
        ("CHC", 2, [0, -3], {}),
        ("peak", 0.2, [0, -1], {"valid": "PEAK"}),
        ("flags", 0, [1, 2], {"mask": "5"}),
        ("mask", 1, [0, 0], {"valid": "mask"}),
    ],
)
def test_flags(table, left_out, name, sound, unsound, choices):
    table[name] = sound
    table.loc[[3, 20], name] = unsound
    assert left_out(table, **choices) == ([3, 20], [2])
    assert left_out(table, reads_flags=False) == ([], [])


def test_each_row_counts_once_under_its_first_reason(table, left_out):
    table["CHC"] = 1
    table.loc[[0, 1, 6, 7, 35], ["u", "v"]] = 0
    table.loc[[20, 21, 22], "v"] = 9.99e9
    table.loc[30, ["u", "v"]] = np.nan
    table.loc[31, "u"] = np.nan
    table.loc[[0, 20, 25], "CHC"] = -1
    assert left_out(table) == ([0, 1, 6, 7, 20, 21, 22, 25, 30, 35], [3, 2, 4, 1])
    assert left_out(table, keep=["zeros"]) == ([0, 20, 21, 22, 25, 30], [3, 2, 1])


def test_scattered_zeros_are_readings(table, left_out):
    table.loc[[0, 8, 16, 19, 27, 35], ["u", "v"]] = 0
    assert left_out(table) == ([], [])


def test_a_block_takes_four_zeros(table, left_out):
    table.loc[[13, 14, 15], ["u", "v"]] = 0
    assert left_out(table) == ([], [])
    table.loc[16, ["u", "v"]] = 0
    assert left_out(table) == ([13, 14, 15, 16], [4])


def test_the_median_test_passes_a_slope_at_the_edge():
    rng = np.random.default_rng(0)
    X, residuals = rng.uniform(size=(1000, 2)), rng.normal(size=(1000, 1))
    X[0] = (1.15, 0.5)
    assert not stands_out(X, residuals + 300 * X[:, :1]).any()


def test_a_velocity_needs_a_place_unless_it_is_invalid(table, left_out):
    table.loc[4, "x"] = np.nan
    with pytest.raises(TableError, match="Line 6 has a velocity, but not a whole position"):
        left_out(table)
    table.loc[4, "u"] = 1e10
    assert left_out(table) == ([4], [1])


def test_the_median_test_finds_spikes_and_passes_a_step():
    rng = np.random.default_rng(0)
    X, residuals = rng.uniform(size=(3000, 2)), rng.normal(size=(3000, 2))
    residuals[:, 0] += 30 * np.tanh(10 * (X[:, 0] - 0.5))
    spikes = np.flatnonzero(abs(X[:, 0] - 0.5) > 0.3)[:10]
    residuals[spikes, 1] += 20
    np.testing.assert_array_equal(np.flatnonzero(stands_out(X, residuals)), spikes)
