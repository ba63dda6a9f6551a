"""A user's own CSV, in the forms that spreadsheets give it."""

import numpy as np
import pandas as pd
import pytest

from examples.table_reader import TableError, read_columns
from tests.scripts import run_example
from tests.small_models import points

TEXT = "id,x,Höhe,u\na,0.5,1250,-0.025\nb,1.75,2,\nc,3,0.125,1e-3\n"
EXPECTED = [[0.5, 1250, -0.025], [1.75, 2, np.nan], [3, 0.125, 1e-3]]
SEMICOLONS = TEXT.replace(",", ";")


def read(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_columns(tmp_path / "t.csv", ["x", "Höhe", "u"], **options)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(TEXT.replace(",", mark) for mark in (";", "\t", "|", " , ")),
        *(TEXT.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,,\n", ",\n")),
        SEMICOLONS.replace(".", ","),
        SEMICOLONS.replace(",", " ").replace(";\n", ";NaN\n").replace(";", "   "),
        SEMICOLONS.replace(".", ",").replace("1250", "1.250,0"),
        TEXT.replace("1250", '"1,250.0"'),
        TEXT.upper(),
        TEXT.replace("ö", "o\u0308").replace("-0", "\u22120").replace(",\n", ",N/A\n"),
        'Run 7, "x" sweep\n\n' + TEXT,
        "sep=;\n" + SEMICOLONS,
        TEXT.replace("0.5", '"0,5"')
        .replace("1.75", '"1,75"')
        .replace("0.125", '"0,125"')
        .replace("-0.025", "-25e-3"),
    ],
)
def test_every_form_gives_the_same_numbers(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), EXPECTED)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "x;Höhe;u\n1,250;2;3", decimal=",").iloc[0, 0] == 1.25
    assert read(tmp_path, "x;Höhe;u\n1,250;2;3", decimal=".").iloc[0, 0] == 1250
    assert len(read(tmp_path, TEXT.encode("cp850"), encoding="cp850")) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;Höhe;u\n1,250;2;3", "Line 2 has '1,250'.*--decimal"),
        ("x;Höhe;u\n1.250;2;3", "--decimal"),
        ("x;Höhe;u\n1,5;2.5;3", "--decimal"),
        ("x,Höhe,u\n1,5,2,5,3", "Line 2 .*semicolons"),
        ("x Höhe u\n\n1 2", "Line 3 .*3 cells"),
        ("x,Höhe,u\nmm,mm,m/s\n1,2,3", "Line 2 has 'mm'"),
        ("x,Höhe,u,u\n1,2,3,4", "2 columns named 'u'"),
        ("x,Höhe,u\n", "no values"),
        (TEXT.encode("cp850"), "--encoding"),
        ("", "No line holds"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, content, message):
    with pytest.raises(TableError, match=message):
        read(tmp_path, content)


def test_a_channel_from_the_table_to_the_grid(tmp_path, capsys):
    X = points(30)
    noise = 0.01 * np.random.default_rng(0).normal(size=(2, 30))
    table = {"A": X[:, 0], "B": X[:, 1], "U": 1 - X[:, 1] ** 2 + noise[0], "V": noise[1]}
    pd.DataFrame(table).to_csv(tmp_path / "flow.csv", sep=";", decimal=",", encoding="utf-16")
    options = [tmp_path / "flow.csv", "--position", "a", "b", "--output", tmp_path / "out"]
    run_example("own_table", *options, "--wall", "b > -1", "y < 1", "--bounds", 0, 0.5, -2, 2)
    grid = pd.read_csv(tmp_path / "out.csv")
    assert 0.9 < grid.b.abs().max() <= 1
    np.testing.assert_allclose(grid.u, 1 - grid.b**2, atol=0.1)
    assert (tmp_path / "out.png").exists()
    assert "Warning" not in capsys.readouterr().out

    # One wall function lets nothing flow through, and the user is told.
    run_example("own_table", *options, "--wall", "b^2 < 0.5")
    assert "Warning" in capsys.readouterr().out
    with pytest.raises(SystemExit, match=r"The wall uses \{c\}"):
        run_example("own_table", *options, "--wall", "c < 1")
