"""A flow's operator, in terms of the functions that its geometry evaluates."""

import functools
from typing import Any

import sympy as sp

from jaxgp.algebra._operators._matrix import OperatorMatrix
from jaxgp.algebra._operators._operator import partials
from jaxgp.operators import curl


@functools.lru_cache(maxsize=64)
def flow_operator(
    coords: tuple[sp.Symbol, ...], axisymmetric: bool, has_walls: bool, fluxes: int, slides: bool
) -> tuple[OperatorMatrix, tuple[sp.Expr, ...] | None]:
    """The operator and the mean. Each is the curl of something, so it has no divergence.

    The leading columns act on the random potential. Each other one is a flow times one number.
    """
    slopes = partials(*coords)

    def named(name: str) -> sp.Expr:
        return sp.Function(name)(*coords)

    levers = [named(f"lever{axis}") for axis in range(len(coords))]
    envelope = named("envelope") if has_walls else sp.S.One
    if len(coords) == 3:
        streams = [sp.eye(3)[:, axis].cross(sp.Matrix(levers)) / 2 for axis in range(3)]
        loops = [sp.Matrix([named(f"flux{i}_{axis}") for axis in range(3)]) for i in range(fluxes)]
        potentials = sp.Matrix.hstack(envelope * sp.eye(3), *streams, *loops)
        return curl(coords) @ OperatorMatrix(potentials, coords), None

    (_, r), (along, across) = coords, slopes
    # About an axis the potential is the stream function over r², so nothing is divided by r.
    rows = [[r * across + 2], [-r * along]] if axisymmetric else [[across], [-along]]
    rotated = OperatorMatrix(rows, coords)
    corrected: Any = envelope
    if has_walls:
        corrected = envelope + named("step0") * along + named("step1") * across
    columns = [corrected, *([] if axisymmetric else levers)]
    columns += [named("offset")] * (has_walls or axisymmetric)
    columns += [named(f"flux{body}") for body in range(fluxes)]
    mean = tuple(rotated.apply([named("drag")])) if slides else None
    return rotated @ OperatorMatrix([columns], coords), mean
