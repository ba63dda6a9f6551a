"""Fit a divergence-free flow to your own CSV of positions and velocities, in 2-D or 3-D.

    python examples/own_table.py flow.csv --position x y --velocity u v --wall "x**2 + y**2 < 1"

writes the fitted grid to flow_fit.csv and a picture to flow_fit.png. A wall is an inequality that
holds in the fluid, which is at rest on it. For a channel in 2-D give its two walls separately, as
--wall "y > 0" "y < 1": the flux between them is then learned.
"""

import argparse
import sys
from pathlib import Path
from tokenize import TokenError

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp

import jaxgp as jg
from table_reader import TableError, read_columns

jax.config.update("jax_enable_x64", True)

# Beyond this many values the exact solver gets slow.
MOST_EXACT = 3000


def parse_wall(text, coords):
    """A function that is positive in the fluid, or of unknown sign if `text` is no inequality."""
    names = dict(zip("xyz", coords, strict=False)) | {c.name: c for c in coords}
    try:
        wall = sp.parse_expr(text.replace("^", "**"), names)
        unknown = wall.free_symbols - set(coords)
    except (SyntaxError, TokenError, TypeError, AttributeError):
        raise TableError(f"The wall {text!r} is no formula, such as 'x**2 + y**2 < 1'.") from None
    if unknown:
        raise TableError(f"The wall uses {unknown}, but the coordinates are {coords}.")
    return wall.gts - wall.lts if hasattr(wall, "gts") else wall


def oriented(wall, coords, X):
    """The wall's function, with the sign that is positive at most readings."""
    return wall if np.median(sp.lambdify(coords, wall)(*X.T)) > 0 else -wall


def uniform_mean(coords):
    speeds = [sp.Symbol(f"mean along {c}") for c in coords]
    return {"mean": speeds, "params": dict.fromkeys(speeds, 0)}


def build_prior(coords, walls):
    kernel = jg.RBF(lengthscale=np.ones(len(coords)))
    flow = jg.parametrize(jg.operators.divergence(coords))
    if not walls:
        return jg.GP(kernel, flow, **uniform_mean(coords))
    B = jg.intersect(flow, jg.dirichlet(walls, coords, size=len(coords)))
    if len(walls) == len(coords) == 2:
        flux = sp.Symbol("flux between the walls")
        through = flow.apply([flux * jg.profiles.blend(walls[0] ** 2, walls[1] ** 2)])
        return jg.GP(kernel, B, mean=through, params={flux: 0})
    return jg.GP(kernel, B)


def write_grid(posterior, bounds, walls, options, path):
    sides = [np.linspace(*pair, options.resolution) for pair in bounds]
    grid = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(bounds))
    for wall in walls:
        grid = grid[sp.lambdify(posterior.operator.coords, wall)(*grid.T) >= 0]
    mean, variance = posterior.predict(grid)
    columns = [*options.position, *options.velocity, *(f"{v}_deviation" for v in options.velocity)]
    pd.DataFrame(np.hstack([grid, mean, variance**0.5]), columns=columns).to_csv(path, index=False)


def draw(posterior, bounds, walls, path):
    figure, axes = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
    at = {posterior.operator.coords[2]: bounds[2].mean()} if len(bounds) == 3 else None
    for picture, ax in zip((jg.plot.streamlines, jg.plot.deviation), axes, strict=True):
        picture(posterior, bounds[:2], wall=[wall > 0 for wall in walls], at=at, ax=ax)
    figure.savefig(path)


def run(options):
    names = [*options.position, *options.velocity]
    if not 2 <= len(options.position) == len(options.velocity) <= 3 or len(set(names)) < len(names):
        raise TableError("Name 2 or 3 columns for --position, and as many others for --velocity.")
    table = read_columns(options.table, names, encoding=options.encoding, decimal=options.decimal)
    table = table.dropna(subset=options.velocity, how="all")
    if (gaps := table[options.position].isna().any(axis=1)).any():
        raise TableError(f"Line {gaps.idxmax()} has a velocity, but not a whole position.")
    X, Y = table[options.position].to_numpy(), table[options.velocity].to_numpy()
    if len(X) < 2 or not np.ptp(X, axis=0).all():
        raise TableError("The readings must spread along every coordinate of --position.")
    print(f"{len(X)} readings, {np.isnan(Y).sum()} values missing")

    coords = tuple(map(sp.Symbol, options.position))
    walls = [oriented(parse_wall(text, coords), coords, X) for text in options.wall]
    solver = jg.Spectral(512) if Y.size > MOST_EXACT else None
    kernel = jg.RBF(lengthscale=np.ones(len(coords)))
    free = jg.GP(kernel, jg.operators.identity(coords, len(coords)), **uniform_mean(coords))
    result, baseline = (
        jg.fit(prior, jg.Observations(X, Y), solver=solver)
        for prior in (build_prior(coords, walls), free)
    )
    for name, fitted in (("constrained", result), ("unconstrained", baseline)):
        noise, likelihood = fitted.observations[0].noise_variance, fitted.log_marginal_likelihood
        print(f"{name}: noise deviation {noise**0.5:.3g}, log likelihood {likelihood:.2f}")
    if result.log_marginal_likelihood < baseline.log_marginal_likelihood - 5:
        print(
            "Warning: the readings speak against this model. No net flow passes a single wall: for "
            'a channel give both, as --wall "y > -1" "y < 1". See docs/walls.md.'
        )

    bounds = np.reshape(options.bounds or np.transpose([X.min(0), X.max(0)]), (-1, 2))
    stem = options.output or f"{Path(options.table).stem}_fit"
    write_grid(result.posterior, bounds, walls, options, f"{stem}.csv")
    draw(result.posterior, bounds, walls, f"{stem}.png")
    print(f"wrote {stem}.csv and {stem}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table")
    parser.add_argument("--position", nargs="+", default=["x", "y"], help="column names")
    parser.add_argument("--velocity", nargs="+", default=["u", "v"], help="column names")
    parser.add_argument("--wall", nargs="+", default=[], action="extend", help="formulas")
    parser.add_argument("--bounds", nargs="+", type=float, help="low and high for each coordinate")
    parser.add_argument("--resolution", type=int, default=40, help="grid points per coordinate")
    parser.add_argument("--output", help="the outputs' name, without .csv or .png")
    parser.add_argument("--encoding", help="needed only for accented column names in a code page")
    parser.add_argument("--decimal", choices=".,", help="needed only where it is ambiguous")
    try:
        run(parser.parse_args())
    except (TableError, jg.JaxGPError, OSError) as error:
        sys.exit(f"error: {error}")
