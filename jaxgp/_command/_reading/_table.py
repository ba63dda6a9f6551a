"""A file's cells, and chosen columns of them as numbers."""

import csv
import dataclasses
import os
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxgp._command._reading._layout import Layout, find_layout, is_comment
from jaxgp._command._reading._names import column_of, holds, is_column_number
from jaxgp._command._reading._numbers import MISSING, as_numbers
from jaxgp._command._reading._tecplot import tecplot_layout
from jaxgp._command._reading._text import TableError, read_lines, tidy
from jaxgp._errors import warn

_TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0"}


@dataclasses.dataclass(frozen=True)
class Table:
    # Empty if the columns have no names.
    header: list[str]
    # Text, indexed by line number, with columns that count from 0.
    cells: pd.DataFrame
    separator: str
    decimal: str | None

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def column(self, choice: str) -> int:
        """The place of the column with this name, or with this number from 1."""
        return column_of(choice, self.header, self.width)

    def name(self, column: int) -> str:
        return (self.header[column] if self.header else "") or f"column {column + 1}"

    def numbers(self, columns: Sequence[int], flags: Sequence[int] = ()) -> pd.DataFrame:
        """The columns and then the flags, which may be `true` or `false`. Missing is NaN."""
        marks = self.cells[list(flags)].map(lambda cell: _TRUTH.get(cell.casefold(), cell))
        cells = pd.concat([self.cells[list(columns)], marks.astype(object)], axis=1)
        cells.columns = [self.name(column) for column in (*columns, *flags)]
        numbers = as_numbers(cells, self.decimal, self.separator).dropna(how="all")
        if numbers.empty:
            raise TableError(f"There are no values in the columns {list(cells.columns)}.")
        return numbers

    def without_row_of_units(self) -> "Table":
        """A first row in which nothing is like a number holds the units."""
        first = [cell for cell in self.cells.iloc[:1].to_numpy().ravel() if cell]
        has_words = any(cell.casefold() not in MISSING for cell in first)
        has_number = any(re.match(r"[+-]?[.,]?\d(?!/)", cell) for cell in first)
        is_units = self.header and has_words and not has_number
        return dataclasses.replace(self, cells=self.cells.iloc[1:]) if is_units else self


def read_table(
    path: str | os.PathLike[str],
    is_header: Callable[[list[str]], bool],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """`is_header` tells the line of names from the titles above it."""
    lines = read_lines(path, encoding)
    layout = tecplot_layout(lines) or find_layout(lines, is_header)
    cells = _cells(lines, layout)
    if layout.announced not in (None, len(cells)):
        warn(
            f"The header of {path} announces {layout.announced:,} rows, but there are "
            f"{len(cells):,}. Check that the file is whole, and has one point a line."
        )
    return Table(layout.header, cells, layout.separator, decimal)


def read_columns(
    path: str | os.PathLike[str],
    names: Sequence[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A frame of floats with these columns, indexed by line number. Missing values are NaN."""

    def is_header(cells: list[str]) -> bool:
        return not all(map(is_column_number, names)) and holds(cells, names)

    table = read_table(path, is_header, encoding=encoding, decimal=decimal)
    return table.numbers([table.column(name) for name in names]).set_axis(names, axis=1)


def _cells(lines: list[str], layout: Layout) -> pd.DataFrame:
    separator, width = layout.separator, layout.width
    body = ("" if is_comment(lines[place]) else lines[place] for place in layout.rows)
    if separator == " ":
        body = (" ".join(line.split()) for line in body)
    # Only a strict reader refuses an unclosed quote, and it allows no space after a closed one.
    padding = re.compile(f'(?<=") +(?={re.escape(separator)}|$)')
    body = (padding.sub("", line) if '" ' in line else line for line in body)
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True)
    cells: list[str] = []
    numbers, number = [], layout.rows.start + 1
    try:
        for raw in reader:
            if any(row := [tidy(cell) for cell in raw]):
                _require_whole(row, layout, number)
                cells += row[:width] + [""] * (width - len(row))
                numbers.append(number)
            number = layout.rows.start + 1 + reader.line_num
    except csv.Error as error:
        raise TableError(
            f"Line {number} cannot be split, as with an unclosed quote: {error}"
        ) from None
    rows = np.array(cells, object).reshape(-1, width)
    return pd.DataFrame(rows, index=numbers, dtype=object)


def _require_whole(row: list[str], layout: Layout, number: int) -> None:
    if row == layout.header:
        raise TableError(
            f"Line {number} repeats the header, so the file holds several tables, which are often "
            "different instants. Save one to a file; or, if they are one field, delete that line."
        )
    # Where spaces separate, a short row does not show which of its cells is missing.
    if any(row[layout.width :]) or (len(row) < layout.width and layout.separator == " "):
        whose = "the header's" if layout.header else "the other rows'"
        raise TableError(
            f"Line {number} does not have {whose} {layout.width} cells, but {len(row)}: "
            f"{layout.separator.join(row)[:60]!r}. Correct it or delete it. If numbers have a "
            "decimal comma, separate the cells with semicolons."
        )
