"""The header of Tecplot's ASCII format, which Insight, DaVis and many solvers write."""

import math
import re

from jaxgp._command._reading._layout import Layout, below_header, is_comment
from jaxgp._command._reading._text import TableError, tidy

_QUOTED = r'"[^"]*"'
_RECORDS = "ZONE|DATASETAUXDATA|VARAUXDATA|TITLE|FILETYPE|TEXT|GEOMETRY"
_VARIABLES = re.compile(
    rf'{_QUOTED}|\bVARIABLES\s*=((?:{_QUOTED}|(?!\b(?:{_RECORDS})\b)[^"])*)', re.IGNORECASE
)
_OPENING = re.compile(rf"\s*(VARIABLES\s*=|({_RECORDS})\b.*\bVARIABLES\s*=)", re.IGNORECASE)
_ROW = re.compile(r"\s*([+-]?[.,]?\d|nan\b)", re.IGNORECASE)


def tecplot_layout(lines: list[str]) -> Layout | None:
    """None for a file in another format."""
    opening = next((place for place, line in enumerate(lines) if _OPENING.match(line)), None)
    if opening is None:
        return None
    start = next((i for i in range(opening, len(lines)) if _ROW.match(lines[i])), len(lines))
    text = "\n".join(line for line in lines[opening:start] if not is_comment(line))
    listing = next((match[1] for match in _VARIABLES.finditer(text) if match[1]), "")
    quoted_or_bare = re.findall(r""""([^"]*)"|'([^']*)'|([^\s,]+(?: *[\[(].*?[\])])?)""", listing)
    header = [tidy("".join(parts)) for parts in quoted_or_bare]
    if len(header) < 2:
        return None

    later = [i for i in range(start, len(lines)) if lines[i].lstrip()[:4].upper() == "ZONE"]
    if later:
        raise TableError(
            f"The file has {len(later) + 1} zones, and the second begins on line {later[0] + 1}. "
            "Zones are often different instants, which must not be fitted as one field. Save one "
            "zone to a file; or, if they are parts of one field, delete the later ZONE lines."
        )
    settings = dict(re.findall(r"(\w+)\s*=\s*(\w+)", re.sub(_QUOTED, '""', text).upper()))
    if "BLOCK" in settings.get("DATAPACKING", settings.get("F", "")):
        raise TableError(
            "This Tecplot file is in BLOCK format, one variable after the other. Save it in POINT "
            "format, with one vector a line."
        )
    layout = below_header(lines, header, start, " ")
    counts = {key: int(value) for key, value in settings.items() if value.isdecimal()}
    if nodes := counts.get("N", counts.get("NODES")):
        # The elements of a mesh follow its nodes.
        filled = [i for i in layout.rows if lines[i].strip() and not is_comment(lines[i])]
        end = filled[nodes] if nodes < len(filled) else len(lines)
        return layout._replace(rows=range(start, end), announced=nodes)
    sides = [counts[key] for key in "IJK" if key in counts]
    return layout._replace(announced=math.prod(sides) if sides else None)
