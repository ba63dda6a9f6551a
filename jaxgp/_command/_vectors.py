"""The positions, velocities and flags of a table: which columns they are, and their values."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgp._command._reading._names import columns_named, holds, is_column_number, listed
from jaxgp._command._reading._table import Table, read_table
from jaxgp._command._reading._text import TableError
from jaxgp._errors import warn

# Usual names, in the order in which they are tried. Units, case and punctuation do not count.
_POSITIONS = [
    *([form.format(axis) for axis in "xyz"] for form in ("{}", "{} coordinate", "coordinate {}")),
    *([form.format(axis) for axis in "xyz"] for form in ("position {}", "{} position", "pos {}")),
    ["points 0", "points 1", "points 2"],
]
_VELOCITIES = [
    *([form.format(part) for part in "uvw"] for form in ("{}", "velocity {}", "{} velocity")),
    *([form.format(axis) for axis in "xyz"] for form in ("v{}", "u{}", "velocity {}", "vel {}")),
    ["x velocity", "y velocity", "z velocity"],
    *([f"{name} {index}" for index in range(3)] for name in ("velocity", "u")),
]
_AXIAL_POSITIONS = [["z", "r"], ["x", "r"]]
_AXIAL_VELOCITIES = [["uz", "ur"], ["vz", "vr"], ["ux", "ur"], ["vx", "vr"]]
_VALID, _MASK = ["isValid", "CHC", "valid", "vector type"], ["mask"]


class Choices(NamedTuple):
    """Names, or numbers from 1. What is None is looked for by its usual names."""

    position: Sequence[str] | None = None
    velocity: Sequence[str] | None = None
    valid: str | None = None
    mask: str | None = None
    axisymmetric: bool = False
    reads_flags: bool = True

    def candidates(self) -> tuple[list[Sequence[str]], list[Sequence[str]]]:
        """The lists of names to try for the position, and for the velocity."""
        positions = [*(_AXIAL_POSITIONS if self.axisymmetric else []), *_POSITIONS]
        velocities = [*(_AXIAL_VELOCITIES if self.axisymmetric else []), *_VELOCITIES]
        return (
            [self.position] if self.position else [*positions],
            [self.velocity] if self.velocity else [*velocities],
        )


@dataclasses.dataclass(frozen=True)
class Vectors:
    """Rows of the file. `X` and `Y` are `(n, d)`, with NaN for empty cells."""

    X: np.ndarray
    Y: np.ndarray
    lines: np.ndarray
    position_names: list[str]
    velocity_names: list[str]
    # For each flag, in words, the rows `(n,)` that it marks as invalid.
    flags: dict[str, np.ndarray]
    # Which columns these are, in words.
    origin: str
    # The name of a constant position that was dropped.
    dropped: str | None = None


def read_vectors(
    path: str, choices: Choices, *, encoding: str | None = None, decimal: str | None = None
) -> Vectors:
    table = read_table(
        path, lambda cells: _is_header(cells, choices), encoding=encoding, decimal=decimal
    ).without_row_of_units()
    position, velocity = _find_columns(table, choices)
    taken = [*position, *velocity]
    valid, mask = [], []
    if choices.reads_flags:
        valid = _find_flags(table, choices.valid, _VALID, choices.mask, taken)
        mask = _find_flags(table, choices.mask, _MASK, choices.valid, taken)
    numbers = table.numbers(taken, [*valid, *mask])
    ends = np.cumsum([len(position), len(velocity), len(valid)])
    X, Y, validity, masking = np.split(numbers.to_numpy(), ends, axis=1)
    flags = {f"{table.name(i)} at most 0": v <= 0 for i, v in zip(valid, validity.T, strict=True)}
    flags |= {f"{table.name(i)} not 0": abs(m) > 0 for i, m in zip(mask, masking.T, strict=True)}

    axes = _varying_axes(X, [table.name(i) for i in position], len(velocity))
    if not (table.header or choices.velocity) and table.width >= 6 and _is_constant(Y[:, 0]):
        warn(
            "The third column is constant, so it may be z and not u. If so, pass "
            "--position 1 2 3 --velocity 4 5 6."
        )

    def described(columns: list[int]) -> str:
        numbers = ", ".join(str(columns[axis] + 1) for axis in axes)
        names = ", ".join(repr(table.name(columns[axis])) for axis in axes)
        return f"{names} (columns {numbers})" if table.header else f"columns {numbers}"

    position_names = _names(table, position, choices.position, "zr" if choices.axisymmetric else "")
    velocity_names = _names(table, velocity, choices.velocity, "uvw")
    dropped = next((name for axis, name in enumerate(position_names) if axis not in axes), None)
    origin = f"position from {described(position)}, velocity from {described(velocity)}"
    return Vectors(
        X[:, axes],
        Y[:, axes],
        numbers.index.to_numpy(),
        [position_names[axis] for axis in axes],
        [velocity_names[axis] for axis in axes],
        flags,
        origin + (f"; {dropped!r} is constant, so the flow is taken as plane" if dropped else ""),
        dropped,
    )


def _is_header(cells: list[str], choices: Choices) -> bool:
    by_number = all(map(is_column_number, [*(choices.position or "x"), *(choices.velocity or "u")]))
    if by_number:
        return _is_header(cells, Choices(axisymmetric=choices.axisymmetric))
    return len(cells) >= 4 and all(
        any(holds(cells, names[:2]) for names in candidates) for candidates in choices.candidates()
    )


def _find_columns(table: Table, choices: Choices) -> tuple[list[int], list[int]]:
    """The places of the position's and the velocity's columns."""
    positions, velocities = choices.candidates()
    position, velocity = (
        [table.column(name) for name in chosen or _usual(table.header, candidates)]
        for chosen, candidates in ((choices.position, positions), (choices.velocity, velocities))
    )
    if not table.header:
        count = len(position or velocity) or 2
        if table.width < 2 * count:
            raise TableError(
                f"The rows have {table.width} cells, but a vector with its place has {2 * count}."
            )
        position, velocity = position or [*range(count)], velocity or [*range(count, 2 * count)]
    if not (position and velocity):
        is_axial = not choices.axisymmetric and holds(table.header, ["r"])
        raise TableError(
            f"No columns have the usual names of a {'velocity' if position else 'position'}. "
            f"{listed(table.header, table.width)} Choose by name or by number, as with --position "
            "1 2 --velocity 3 4." + " For a flow about an axis, pass --axisymmetric." * is_axial
        )
    if choices.position and not choices.velocity and table.header:
        # The plane of x and z has the components u and w.
        usual = [columns_named(axis, table.header) for axis in "xyz"]
        is_usual = all([i] in usual[: len(velocity)] for i in position) and not choices.axisymmetric
        axes = [usual.index([i]) for i in position] if is_usual else range(len(position))
        velocity = [velocity[axis] for axis in axes if axis < len(velocity)]
    elif choices.velocity and not choices.position and len(velocity) == 2:
        position = position[:2]
    velocity = velocity[: len(position)]
    if len({*position, *velocity}) < len(position) + len(velocity):
        raise TableError("--position and --velocity must be different columns, each chosen once.")
    return position, velocity


def _usual(header: list[str], candidates: list[Sequence[str]]) -> Sequence[str]:
    """The first list of which the header has two names at least, as far as it has them."""
    found = next((names for names in candidates if holds(header, names[:2])), [])
    return found if holds(header, found) else found[:2]


def _find_flags(
    table: Table, chosen: str | None, usual: list[str], other: str | None, taken: list[int]
) -> list[int]:
    """The columns of one kind of flag. One that was chosen for something else is not guessed."""
    if chosen is not None:
        return [table.column(chosen)]
    taken = taken if other is None else [*taken, table.column(other)]
    return [i for name in usual for i in columns_named(name, table.header) if i not in taken]


def _varying_axes(X: np.ndarray, names: list[str], components: int) -> list[int]:
    """The axes of the position, without one of three that is constant."""
    axes = list(range(X.shape[1]))
    if len(axes) == 3 and (constant := [axis for axis in axes if _is_constant(X[:, axis])]):
        axes.remove(constant[-1])
    if axes[-1] >= components:
        raise TableError(
            f"The position {names[-1]!r} varies, but there is no third velocity. Name it with "
            "--velocity, or save one plane to a file. To ignore the column, pass --position with "
            "the other two."
        )
    return axes


def _is_constant(values: np.ndarray) -> bool:
    return len(np.unique(values[~np.isnan(values)])) <= 1


def _names(
    table: Table, columns: list[int], chosen: Sequence[str] | None, letters: str
) -> list[str]:
    """As the user typed them, or else as the file has them, or else single letters."""
    names = []
    for axis, column in enumerate(columns):
        typed = chosen[axis] if chosen and not is_column_number(chosen[axis]) else None
        names.append(typed or (table.header and table.header[column]) or (letters or "xyz")[axis])
    return names
