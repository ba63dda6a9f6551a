"""From one frame's vectors to its fit. The first frame chooses the model for all."""

import argparse
import dataclasses

import jax
import numpy as np

import jaxgp as jg
from jaxgp._command._domain import Domain
from jaxgp._command._frames import has_value, require_spread
from jaxgp._command._model import Fit, Measured, Model
from jaxgp._command._progress import say
from jaxgp._command._trust import choose_and_check
from jaxgp._data._grid import Grid
from jaxgp._errors import InputError, warn
from jaxgp._reading._vectors import Vectors

# Shares by which windows overlap, and the correlation that this gives the noise of neighbours.
_OVERLAPS, _CORRELATIONS = (0, 0.5, 0.75, 1), (0, 0.4, 0.75, 0.95)
# More readings than this are dense. On a plane grid without walls, splines already do as well.
_MOST_EXACT, _MOST_EXACT_ON_GRID = 1024, 400
# A grid with more may be PIV's. Flow through the plane would turn its shared noise into stripes.
_MOST_UNCORRELATED = 150


def fit_frame(
    vectors: Vectors,
    domain: Domain,
    options: argparse.Namespace,
    last: Fit | None,
    *,
    in_series: bool,
) -> tuple[Fit, Vectors]:
    """The fit, and the vectors with its further reasons. `last` is the fit of the frame before."""
    vectors = _without_solids(vectors, domain, options)
    require_spread(vectors.X, vectors.Y)
    is_located = np.isfinite(vectors.X).all(axis=1)
    noise = None
    if vectors.deviations is not None:
        noise = np.where(np.isnan(vectors.Y), np.nan, vectors.deviations**2)
        noise = np.nan_to_num(noise, nan=np.nanmedian(noise))
    rows = np.flatnonzero(is_located & (vectors.reasons != "copy"))
    readings = Measured(vectors.X, vectors.Y, noise).rows(rows)
    model = _model(readings, domain, options)
    if in_series and model.splines is not None and (grid := domain.measured):
        # Some programs omit invalid rows, and frames of different lengths would each be compiled.
        readings = readings.with_empty_rows(grid.points[grid.is_filled_in(readings.X)])

    if last is None:
        say(f"Solver: {'exact (Cholesky)' if model.splines is None else 'sparse, for Splines'}")
        may_be_plane = options.through_plane is None and readings.Y.shape[1] == 2
        fit = choose_and_check(
            model,
            readings,
            domain,
            may_be_plane=may_be_plane and model.through_plane,
            in_series=in_series,
        )
    elif _have_same_points(readings, last.readings):
        fit = last.model.fit(readings, start=last.result.prior)
    else:
        model = model.but(through_plane=last.model.through_plane)
        if model.splines is not None:
            # Other points have other knots, whose programs would pile up over a long series.
            jax.clear_caches()
        fit = model.fit(readings)
    for warning in fit.warnings:
        warn(str(warning))

    reasons = vectors.reasons.astype(object)
    reasons[rows[fit.outliers[: len(rows)]]] = "outlier"
    if fit.outliers.any():
        say(f"Left out: {fit.outliers.sum()} as outliers")
    used = vectors.raw[reasons == ""]
    say(f"Fitted: {len(used)} readings, {np.isnan(used).sum()} values missing")
    return fit, dataclasses.replace(vectors, reasons=reasons.astype(str))


def _have_same_points(first: Measured, second: Measured) -> bool:
    """In any order."""
    return np.array_equal(np.unique(first.X, axis=0), np.unique(second.X, axis=0))


def _without_solids(vectors: Vectors, domain: Domain, options: argparse.Namespace) -> Vectors:
    is_dry = vectors.reasons == ""
    is_dry[is_dry] = ~domain.fluid.contains(vectors.X[is_dry], {})
    if is_dry.any() and options.is_basic:
        warn(
            f"{is_dry.sum()} of the readings lie beyond a wall, first on line "
            f"{vectors.lines[is_dry.argmax()]}. There is no fluid there for them to tell about. "
            "Check the wall's place and units."
        )
    elif is_dry.any():
        say(f"Left out: {is_dry.sum()} inside a wall")
    return dataclasses.replace(vectors, reasons=np.where(is_dry, "inside a wall", vectors.reasons))


def _model(readings: Measured, domain: Domain, options: argparse.Namespace) -> Model:
    X, Y, _ = readings
    is_stereo = Y.shape[1] > X.shape[1]
    if is_stereo and options.through_plane is False:
        raise InputError(
            "The file has a third component, which --plane forbids. To ignore it, name the other "
            "two with --velocity."
        )
    if options.through_plane and X.shape[1] == 3:
        raise InputError("--through-plane is for readings in a plane, but these fill a volume.")
    is_on_grid = Grid.of(X, has_value(Y)) is not None
    is_plane_grid = is_on_grid and X.shape[1] == 2
    most_exact = _MOST_EXACT_ON_GRID if is_plane_grid and not domain.walls else _MOST_EXACT
    is_dense = readings.size > most_exact or options.spacing is not None
    may_be_piv = is_plane_grid and readings.size > _MOST_UNCORRELATED
    correlation = None if may_be_piv or (is_dense and is_on_grid) else 0.0
    if options.overlap is not None:
        correlation = float(np.interp(options.overlap, _OVERLAPS, _CORRELATIONS))
        if correlation and not is_on_grid:
            raise InputError("--overlap needs readings on an even grid, and these are not.")
    return Model(
        domain.coords,
        domain.walls,
        options.axisymmetric,
        through_plane=X.shape[1] == 2
        and not options.axisymmetric
        and options.through_plane is not False,
        outliers="outliers" not in options.keep,
        splines=_splines(readings, domain, options) if is_dense else None,
        noise_correlation=correlation,
    )


def _splines(readings: Measured, domain: Domain, options: argparse.Namespace) -> jg.Splines:
    """Their own box is that of the rows near valid ones. It is set only if results reach beyond."""
    X, valid = readings.X, readings.X[has_value(readings.Y)]
    corners = np.vstack([X, domain.table.bounds.T, domain.grid.bounds.T])
    low, high = corners.min(axis=0), corners.max(axis=0)
    sides = high - low
    if (sides <= np.minimum(1.0001 * np.ptp(X, axis=0), 3 * np.ptp(valid, axis=0))).all():
        return jg.Splines(spacing=options.spacing)
    return jg.Splines(np.stack([low - 1e-6 * sides, high + 1e-6 * sides], axis=1), options.spacing)
