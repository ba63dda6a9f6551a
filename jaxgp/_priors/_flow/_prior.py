"""The prior of an incompressible flow between walls."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import sympy as sp

from jaxgp._arrays._conversion import as_points
from jaxgp._arrays._host import to_device, to_host, xp
from jaxgp._bridge._formulas import parameter_name
from jaxgp._data._field import Field
from jaxgp._data._observations import Observations
from jaxgp._errors import InputError, warn
from jaxgp._models._averaged import Averaged
from jaxgp._models._gp import GP
from jaxgp._models._process import Process
from jaxgp._priors._flow._assembly import assemble
from jaxgp._priors._flow._geometry import IN_SOLID, FlowGeometry
from jaxgp._priors._flow._kernels import latent_kernels, layer_kernel, require_kernel
from jaxgp._priors._flow._knots import resolving_walls, with_box
from jaxgp._priors._flow._layer import FIRST_VALUES
from jaxgp._priors._flow._layout import Layout, lay_out
from jaxgp._priors._flow._like import as_box, readings_of
from jaxgp._priors._flow._region import Region
from jaxgp._priors._flow._sliding import is_moving
from jaxgp._priors._flow._wall import Wall, as_walls, concrete, shown
from jaxgp.algebra._coefficients._symbols import as_coordinates, check_symbol_names
from jaxgp.kernels import Kernel, Splines
from jaxgp.kernels._base import Unit


def flow(
    coords: Any,
    walls: Any = (),
    *,
    like: Observations,
    bounds: Any = None,
    kernel: Kernel | None = None,
    params: Mapping[Any, Any] | None = None,
    axisymmetric: bool = False,
    centrelines: Any = None,
    through_plane: bool = False,
) -> GP:
    """A prior of incompressible velocity, whose every draw meets the walls exactly.

    It holds a free stream, the flux between the walls and the circulation around them, each with
    its uncertainty. `fit` learns the kernel, the thickness of the boundary layers,
    `params["boundary_layer"]`, and their shape. Take wall shear from `result.averaged()`.

    Args:
        coords: two or three symbols. With `axisymmetric` they are `(z, r)`; `r` may be negative.
        walls: a list of `Wall`s. A bare shape is a wall at rest. In 3-D, only formulas at rest.
        like: readings of the velocity, `X` and `Y` `(n, d)`. They give the typical speed, and tell
            which side of the walls is the fluid.
        bounds: `(d, 2)`, the region of interest. The default is the box of the readings. A wall
            that ends at or beyond its edge is taken to go straight on.
        kernel: an `RBF` or a `Matern` for the stream function or the vector potential. A
            lengthscale or variance that is left at 1 is scaled to the readings. For dense data,
            `Splines`: their box holds `bounds` and near walls, and their knots set the layers.
        params: a first value for each symbol in the walls' formulas. `fit` learns them.
        centrelines: needed with walls in 3-D. A rough `(m, 3)` line along each passage that
            carries a flux, or `[]` if there is none.
        through_plane: whether the two coordinates are a plane through a 3-D flow, which is not
            divergence-free. The velocity gains a gradient of learned size, which is zero on the
            walls. If `like` has three components, so has the prior.

    >>> import sympy as sp, jaxgp as jg
    >>> x, y = sp.symbols("x y")
    >>> readings = jg.Observations([(0, 0.2), (3, 0.5)], [(0.6, 0), (1, 0)], noise_variance=1e-4)
    >>> channel = jg.flow((x, y), [y > 0, y < 1], like=readings).condition(readings)
    >>> abs(channel.mean([(3, 0.5), (2, 1)])).round(1).tolist()
    [[1.0, 0.0], [0.0, 0.0]]
    """
    coords, walls = as_coordinates(coords), as_walls(walls)
    _require_kind(coords, walls, axisymmetric, centrelines)
    _require_plane(coords, axisymmetric, through_plane)
    require_kernel(kernel, len(coords))
    readings = readings_of(like, coords, through_plane)
    values = _as_params(params, coords, walls)
    box = as_box(bounds, readings.X, axisymmetric)
    layout = lay_out(coords, walls, box, readings.X, values)
    _require_in_fluid(layout, readings.X, readings.rows, values)
    plane_latents = readings.components if through_plane else 1
    has_knots = isinstance(kernel, Splines) and bool(walls)
    geometry = assemble(coords, layout, readings, centrelines, values, plane_latents, has_knots)
    if isinstance(kernel, Splines) and kernel.bounds is None and (walls or bounds is not None):
        given = None if bounds is None else concrete(bounds, "bounds")
        kernel = with_box(kernel, readings, given, geometry)
    operator, mean = geometry.columns(coords)
    kernels = latent_kernels(kernel, readings, box, bool(walls), through_plane)
    of_layer = [layer_kernel(readings, box, geometry.curvatures)] if geometry.learns_shape else []
    kernels += [Unit()] * (operator.shape[1] - len(kernels) - len(of_layer)) + of_layer
    values = {name: FIRST_VALUES[name] for name in geometry.medians} | values
    prior = GP._of(kernels, Field.of(operator, mean, geometry=geometry), values)
    return resolving_walls(prior, like, layout, values) if has_knots else prior


def in_fluid(process: Any, X: Any) -> jax.Array:
    """Whether each point is in the fluid of a `flow`, or on a wall. Elsewhere values mean nothing.

    Args:
        process: a prior from `flow`, or a posterior, a fit or an average of one.
        X: points `(..., d)`. The result is booleans `(...)`.

    >>> import sympy as sp, jaxgp as jg
    >>> x, y = sp.symbols("x y")
    >>> readings = jg.Observations([(-2, -2), (2, 2)], [(1, 0), (1, 0)])
    >>> prior = jg.flow((x, y), [x**2 + y**2 > 1], like=readings)
    >>> jg.in_fluid(prior, [(0, 0), (0, 1), (0, 2)]).tolist()
    [False, True, True]
    """
    # A fit holds its posterior.
    fitted = process._fitted if isinstance(process, Averaged) else process
    fitted = getattr(fitted, "posterior", fitted)
    of = fitted._distribution() if isinstance(fitted, Process) else None
    if of is None or not isinstance(geometry := of.field.geometry, FlowGeometry):
        raise InputError(
            f"in_fluid needs a prior from flow, or a posterior, a fit or an average of one. This "
            f"{type(process).__name__} knows no walls."
        )
    points, batch = as_points(X, of.field.coords, of.labels)
    is_finite = xp.isfinite(to_host(points)).all(axis=1)
    return to_device((is_finite & ~geometry.in_solid(points, of.params)).reshape(batch))


def fluid_region(
    coords: Any, walls: Any, X: Any, *, bounds: Any = None, axisymmetric: bool = False
) -> Region:
    """The side of the walls that holds most of the points `(n, d)`, as `flow` would find it."""
    coords, walls, points = as_coordinates(coords), as_walls(walls), concrete(X, "X")
    _require_kind(coords, walls, axisymmetric, [] if len(coords) == 3 and walls else None)
    values = _as_params(None, coords, walls)
    box = as_box(bounds, points, axisymmetric)
    return lay_out(coords, walls, box, points, values).region


def _require_kind(
    coords: tuple[sp.Symbol, ...], walls: list[Wall], axisymmetric: Any, centrelines: Any
) -> None:
    if not isinstance(axisymmetric, bool | np.bool_):
        raise InputError(f"axisymmetric must be True or False, not {axisymmetric!r}.")
    if len(coords) not in ((2,) if axisymmetric else (2, 3)):
        raise InputError(
            f"A flow has two or three coordinates, and an axisymmetric one (z, r); got {coords}."
        )
    in_space = len(coords) == 3
    for wall in walls:
        if in_space and (wall._is_polyline or wall.slip or is_moving(wall)):
            raise InputError(
                f"In 3-D a wall is a formula at rest, without slip or a velocity; got {wall}. For "
                "a flow about an axis, use the coordinates (z, r) with axisymmetric=True."
            )
        if wall.velocity is not None and len(wall.velocity) != len(coords):
            raise InputError(f"The velocity of {wall} needs one entry for each of {coords}.")
    if in_space and walls and centrelines is None:
        raise InputError(
            "With walls in 3-D, pass centrelines: a rough (m, 3) line along each pipe, without "
            "which no flux could pass through it. For a closed vessel or a body, pass []."
        )
    if not (in_space and walls) and centrelines is not None and len(centrelines):
        raise InputError("centrelines are for flow between walls in 3-D. Leave them out.")


def _require_plane(coords: tuple[sp.Symbol, ...], axisymmetric: bool, through_plane: Any) -> None:
    if not isinstance(through_plane, bool | np.bool_):
        raise InputError(f"through_plane must be True or False, not {through_plane!r}.")
    if through_plane and (axisymmetric or len(coords) == 3):
        raise InputError(
            "through_plane is for two Cartesian coordinates in a plane through a 3-D flow. In "
            "three coordinates, or about an axis, the flow is whole: leave it out."
        )


def _as_params(params: Any, coords: tuple[sp.Symbol, ...], walls: list[Wall]) -> dict[str, Any]:
    if not (params is None or isinstance(params, Mapping)):
        raise InputError(f"params must map symbols or names to numbers, not {params!r}.")
    values = {parameter_name(k): concrete(v, f"params[{k!r}]") for k, v in (params or {}).items()}
    for name, value in values.items():
        if value.shape != () or not np.isfinite(value):
            raise InputError(f"params[{name!r}] must be one finite number, not {value}.")
    for wall in walls:
        parts = [*(wall.velocity or ()), *([] if wall._is_polyline else [wall.shape])]
        symbols = set().union(*(part.free_symbols for part in parts))
        check_symbol_names([*coords, *symbols])
        names = {symbol.name for symbol in symbols - set(coords)}
        if taken := sorted(names & set(FIRST_VALUES)):
            raise InputError(
                f"flow has a parameter {taken[0]!r} of its own. Rename that of {wall}."
            )
        if missing := sorted(names - set(values)):
            raise InputError(
                f"{wall} uses {missing}, which are neither among the coordinates {coords} nor in "
                f"params. Pass params={{{missing[0]!r}: value}}, from which fit will learn it."
            )
    return values


def _require_in_fluid(
    layout: Layout, X: np.ndarray, rows: np.ndarray, params: Mapping[str, Any]
) -> None:
    if not (wet := layout.region.contains(X, params)).all():
        raise InputError(
            f"{np.sum(~wet)} of the {len(X)} readings, first row {rows[wet.argmin()]} at "
            f"{shown(X[wet.argmin()])}, lie {IN_SOLID} If a wall has fluid on both sides, pass "
            "bounds that reach past its ends."
        )
    for doubt in layout.doubts:
        warn(doubt)
