"""Which files a frame and a series give, and what goes into each."""

import argparse
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

import jaxgp as jg
from jaxgp._command._domain import Domain
from jaxgp._command._estimates import Fields, estimate
from jaxgp._command._files import write_all
from jaxgp._command._lattice import Lattice
from jaxgp._command._model import Fit
from jaxgp._command._picture import Canvas
from jaxgp._command._progress import say
from jaxgp._command._statistics import Statistics
from jaxgp._command._tables import grid_table, residuals, vector_table
from jaxgp._models._averaged import Averaged
from jaxgp._reading._vectors import Vectors
from jaxgp.plot._view import View

# A share of the readings' extent. Further out, a picture would show mostly guesses.
_MOST_WIDENING = 0.2


def frame_paths(options: argparse.Namespace, label: str) -> dict[str, Path]:
    """By their endings. A lone instant has no label."""
    endings = [".csv", *["_vectors.csv"] * (not options.is_basic), *[".png"] * options.picture]
    endings += [".jaxgp"] * (not options.is_basic) + [".vtr"] * ("vtk" in options.format)
    endings += [".nc"] * ("nc" in options.format and not label)
    return {end: Path(f"{options.output}{label and '_'}{label}{end}") for end in endings}


def series_paths(options: argparse.Namespace) -> dict[str, Path]:
    endings = [".csv", *[".png"] * options.picture, *[".nc"] * ("nc" in options.format)]
    endings += [".vtr", ".pvd"] * ("vtk" in options.format)
    return {end: Path(f"{options.output}{end}") for end in endings}


class Outputs:
    """It writes each frame, and keeps a series' sums. Its NetCDF file grows in `drafts`."""

    def __init__(
        self, domain: Domain, first: Fit, options: argparse.Namespace, drafts: Path
    ) -> None:
        self._domain, self._options, self._netcdf = domain, options, drafts / "series.nc"
        self._lattices: dict[str, Lattice] = {"table": domain.table}
        if options.format:
            self._lattices["grid"] = domain.grid
        if options.picture:
            self._canvas = Canvas.of(domain, _picture_bounds(domain, first, options))
            self._lattices["picture"] = self._canvas.lattice
        self._places = {}
        for name, lattice in self._lattices.items():
            points = lattice.points
            self._places[name] = np.where(domain.has_fluid_at(points)[:, None], points, np.nan)
        self._sums: dict[str, Statistics] = {}
        self._vtk_frames: list[Path] = []

    def evaluate(
        self, fit: Fit, velocity: jg.Posterior | Averaged, vectors: Vectors, *, in_series: bool
    ) -> dict[str, Fields]:
        """The fields on each grid, and at the `rows`."""
        domain, X = self._domain, vectors.X
        is_wet = np.isfinite(X).all(axis=1)
        is_wet[is_wet] = domain.fluid.contains(X[is_wet], {})
        fields = estimate(
            velocity,
            fit.model,
            domain,
            self._places | {"rows": np.where(is_wet[:, None], X, np.nan)},
            with_covariances=in_series,
        )
        # Outliers are too few to make a large gap.
        known = X[np.isin(vectors.reasons, ["", "outlier"])]
        for name, lattice in self._lattices.items():
            is_solid = np.isnan(self._places[name][:, 0])
            fields[name]["masked"] = domain.is_masked(lattice, known, is_solid)
        if "grid" in fields:
            fields["grid"]["filled"] = domain.grid.is_filled_in(X[vectors.reasons == ""])
        return fields

    def write_frame(
        self,
        label: str,
        velocity: jg.Posterior | Averaged,
        vectors: Vectors,
        fields: dict[str, Fields],
    ) -> None:
        naming, paths = self._domain.naming, frame_paths(self._options, label)

        def write_picture(path: Path) -> None:
            misses = residuals(naming, vectors, fields["rows"])
            self._canvas.frame(fields["picture"], vectors, misses).savefig(path)

        def write_vectors(path: Path) -> None:
            table = vector_table(naming, vectors, fields["rows"])
            table.to_csv(path, index=False, float_format="%.12g")

        writers = self._grid_writers(fields) | {
            "_vectors.csv": write_vectors,
            ".png": write_picture,
        }
        self._write(paths, writers | {".jaxgp": lambda path: jg.save(path, velocity)})
        if not label:
            return
        for name, points in self._places.items():
            if name not in self._sums:
                self._sums[name] = Statistics(naming, len(points))
            self._sums[name].add(fields[name])
        self._vtk_frames += [paths[".vtr"]] if ".vtr" in paths else []
        if "nc" in self._options.format:
            from jaxgp._command._netcdf import append_frame

            append_frame(self._netcdf, self._domain, fields["grid"], label)

    def write_series(self) -> None:
        fields = {name: sums.fields() for name, sums in self._sums.items()}
        unit = self._domain.naming.unit(next(iter(self._domain.naming.stresses)))
        floor = f"{self._sums['table'].noise_floor():.2g} {unit}"
        say(f"Stresses: noise alone may give normal stresses of about {floor.strip()}")

        def finish_netcdf(path: Path) -> None:
            from jaxgp._command._netcdf import append_statistics

            append_statistics(self._netcdf, self._domain, fields["grid"])
            shutil.move(self._netcdf, path)

        def write_collection(path: Path) -> None:
            from jaxgp._command._vtk import write_collection

            write_collection(path, self._vtk_frames)

        writers = self._grid_writers(fields) | {".nc": finish_netcdf, ".pvd": write_collection}
        writers[".png"] = lambda path: self._canvas.series(fields["picture"]).savefig(path)
        self._write(series_paths(self._options), writers)

    def _grid_writers(self, fields: dict[str, Fields]) -> dict[str, Callable[[Path], object]]:
        """xarray and pyevtk are imported only for their formats, and may be absent otherwise."""

        def write_table(path: Path) -> None:
            is_full = not self._options.is_basic
            table = grid_table(self._domain, fields["table"], with_vorticity=is_full)
            table.to_csv(path, index=False)

        def write_netcdf(path: Path) -> None:
            from jaxgp._command._netcdf import write_netcdf

            write_netcdf(path, self._domain, fields["grid"])

        def write_vtk(path: Path) -> None:
            from jaxgp._command._vtk import write_vtk

            write_vtk(path, self._domain, fields["grid"])

        return {".csv": write_table, ".nc": write_netcdf, ".vtr": write_vtk}

    def _write(self, paths: dict[str, Path], writers: dict[str, Callable[[Path], object]]) -> None:
        write_all({path: writers[ending] for ending, path in paths.items()})
        say(f"Wrote: {', '.join(map(str, paths.values()))}")


def _picture_bounds(domain: Domain, first: Fit, options: argparse.Namespace) -> np.ndarray:
    """A picture of few readings widens to show the walls. Splines end with the readings."""
    if options.bounds is not None:
        return domain.table.bounds[:2]
    if first.model.splines is not None or not domain.walls:
        return domain.grid.bounds[:2]
    held = dict.fromkeys(domain.coords[2:], 0)
    near = domain.grid.bounds[:2] + _MOST_WIDENING * np.diff(domain.grid.bounds[:2]) * [-1, 1]
    return View(first.result, 2, None, None, held).bounds.clip(near[:, :1], near[:, 1:])
