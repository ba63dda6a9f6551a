"""Named columns of numbers from a CSV file, however a spreadsheet or a person saved it."""

import codecs
import csv
import io
import re
import unicodedata
from pathlib import Path

import pandas as pd

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
MISSING = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none"}
# For each decimal mark, the marks that may group thousands.
GROUPING = {".": ", '", ",": ". '"}


class TableError(ValueError):
    pass


def read_columns(path, names, *, encoding=None, decimal=None):
    """A frame of floats with these columns, indexed by line number. Missing values are NaN."""
    lines = re.split(r"\r\n|\r|\n", decode(Path(path).read_bytes(), encoding).rstrip("\x1a"))
    start, separator, header = find_header(lines, names)
    body = lines[start + 1 :]
    if separator == " ":
        body = [" ".join(line.split()) for line in body]
    cells = read_cells(body, separator, len(header), first_line=start + 2)
    cells = cells[[column_of(name, header) for name in names]].set_axis(names, axis=1)
    cells = cells.mask(cells.map(str.casefold).isin(MISSING)).dropna(how="all")
    if cells.empty:
        raise TableError(f"There are no values below the header on line {start + 1}.")
    decimal = decimal or decimal_mark(cells, separator)
    return cells.apply(lambda column: as_numbers(column, decimal))


def decode(raw, encoding):
    encoding = encoding or next((name for mark, name in MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise TableError(f"The file is not in {encoding}: {error}. Check --encoding.") from None
        # Digits are the same in every code page, and a name read wrongly is simply not found.
        return raw.decode("cp1252", errors="replace")


def tidy(text):
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").split())


def find_header(lines, names):
    """The first line that holds every name: its position, its separator and its cells."""
    wanted = {tidy(name).casefold() for name in names}
    for position, line in enumerate(lines[:1000]):
        for separator in ",;\t| ":
            text = " ".join(line.split()) if separator == " " else line
            reader = csv.reader([text.lstrip("# ")], delimiter=separator, skipinitialspace=True)
            header = [tidy(cell) for cell in next(reader, [])]
            if wanted <= {cell.casefold() for cell in header}:
                return position, separator, header
    first = next((line for line in lines if line.strip()), "")
    raise TableError(
        f"No line holds the columns {list(names)}; the file begins {first[:80]!r}. Check the "
        "names, and pass --encoding if they have accents."
    )


def column_of(name, header):
    exact = [i for i, cell in enumerate(header) if cell == tidy(name)]
    found = exact or [
        i for i, cell in enumerate(header) if cell.casefold() == tidy(name).casefold()
    ]
    if len(found) > 1:
        raise TableError(f"The header has {len(found)} columns named {name!r}. Rename one.")
    return found[0]


def read_cells(lines, separator, width, first_line):
    lines = ["" if line.lstrip().startswith("# ") else line for line in lines]
    most = max([width, *(line.count(separator) + 1 for line in lines)])
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(lines) + "\n"),
            sep=separator,
            names=range(most),
            dtype=object,
            engine="python",
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise TableError(f"The rows cannot be split, as with an unclosed quote: {error}") from None
    cells.index += first_line
    short, cells = cells[width - 1].isna(), cells.fillna("").map(tidy)
    filled = cells != ""
    # Where spaces separate, a short row does not show which of its cells is missing.
    uneven = filled.iloc[:, width:].any(axis=1) | (short & filled.any(axis=1) & (separator == " "))
    if uneven.any():
        raise TableError(
            f"Line {uneven.idxmax()} does not have the header's {width} cells. If numbers have a "
            "decimal comma, separate the cells with semicolons."
        )
    return cells


def number_pattern(decimal):
    group = GROUPING[decimal]
    grouped = rf"[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?"
    plain = rf"(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][+-]?\d+)?"
    return f"[+-]?({plain}|{grouped})"


def decimal_mark(cells, separator):
    """In 1,234 the mark may be decimal or may group thousands. Other numbers must settle that."""
    values = cells.stack().dropna()
    point, comma = (values.str.fullmatch(number_pattern(mark)).astype(bool) for mark in ".,")
    marked = values[(point | comma) & values.str.contains("[.,]")]
    needs_point, needs_comma = (point & ~comma).any(), (comma & ~point).any()
    if needs_point != needs_comma:
        return "." if needs_point else ","
    if marked.empty or (separator != ";" and not marked.str.contains(",").any()):
        return "."
    (line, _), value = next(marked.items())
    raise TableError(
        f"Line {line} has {value!r}, and it is unclear which mark is the decimal one. Pass "
        "--decimal . or --decimal , to say."
    )


def as_numbers(column, decimal):
    present = column.dropna().astype(str)
    if len(bad := present[~present.str.fullmatch(number_pattern(decimal))]):
        raise TableError(
            f"Line {bad.index[0]} has {bad.iloc[0]!r} in the column {column.name!r}, which is no "
            f"number with the decimal mark {decimal!r}. Correct it, or leave the cell empty."
        )
    digits = present.str.replace(f"[{GROUPING[decimal]}]", "", regex=True).str.replace(decimal, ".")
    return digits.map(float).astype(float).reindex(column.index)
