"""The operators of vector calculus in Cartesian coordinates, as matrices."""

from typing import Any

from jaxgp._errors import InputError, as_count
from jaxgp.algebra._coefficients._symbols import as_coordinates
from jaxgp.algebra._operators._matrix import OperatorMatrix, diagonal
from jaxgp.algebra._operators._operator import partials

__all__ = ["curl", "divergence", "gradient", "identity", "laplacian"]


def identity(coords: Any, size: int = 1) -> OperatorMatrix:
    """The identity on functions with `size` components, of shape `(size, size)`.

    >>> import sympy as sp, jaxgp as jg
    >>> jg.operators.identity(sp.symbols("x y"), size=2)
    [[1, 0],
     [0, 1]]
    """
    return diagonal([1] * as_count(size, "size"), as_coordinates(coords))


def gradient(coords: Any) -> OperatorMatrix:
    """The gradient in `d` coordinates, of shape `(d, 1)`.

    >>> import sympy as sp, jaxgp as jg
    >>> jg.operators.gradient(sp.symbols("x y"))
    [[dx],
     [dy]]
    """
    return OperatorMatrix([[partial] for partial in partials(coords)])


def divergence(coords: Any) -> OperatorMatrix:
    """The divergence in `d` coordinates, of shape `(1, d)`.

    >>> import sympy as sp, jaxgp as jg
    >>> jg.operators.divergence(sp.symbols("x y"))
    [[dx, dy]]
    """
    return OperatorMatrix([partials(coords)])


def curl(coords: Any) -> OperatorMatrix:
    """The curl: of shape `(3, 3)` in space, and the scalar curl, `(1, 2)`, in the plane.

    >>> import sympy as sp, jaxgp as jg
    >>> jg.operators.curl(sp.symbols("x y z"))
    [[  0, -dz,  dy],
     [ dz,   0, -dx],
     [-dy,  dx,   0]]
    >>> jg.operators.curl(sp.symbols("x y"))
    [[-dy, dx]]
    """
    match partials(coords):
        case (dx, dy):
            return OperatorMatrix([[-dy, dx]])
        case (dx, dy, dz):
            return OperatorMatrix([[0, -dz, dy], [dz, 0, -dx], [-dy, dx, 0]])
    raise InputError(
        f"The curl needs 2 or 3 coordinates, got {coords}. With further coordinates, such as "
        "time, write the matrix out from partials."
    )


def laplacian(coords: Any) -> OperatorMatrix:
    """The Laplacian of a scalar, of shape `(1, 1)`. Its entry `[0, 0]` is the `Operator`.

    >>> import sympy as sp, jaxgp as jg
    >>> jg.operators.laplacian(sp.symbols("x y"))
    [[dx**2 + dy**2]]
    """
    return divergence(coords) @ gradient(coords)
