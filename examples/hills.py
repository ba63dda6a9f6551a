"""Turbulent flow over periodic hills: a polyline below, a formula above, and an unknown flux.

    python examples/hills.py hills.csv --wall hills_wall.csv

The data is Christoph Rapp's particle image velocimetry at Reynolds number 10,600 (TU München,
2009), from refdata/exp/ in github.com/marchdf/periodicHill. The CSV is an extract of it: the 593
readings in the fluid, in the columns x, y, u and v. The wall's file has the columns x and y: points
on the cubics of the ERCOFTAC case UFR 3-30, which utilities.py in that repository evaluates.
"""

from pathlib import Path

import jax
import numpy as np
import sympy as sp

import jaxgp as jg
from scoring import arguments, compare, print_flux, read

jax.config.update("jax_enable_x64", True)

x, y = sp.symbols("x y")
TOP = 3.036

if __name__ == "__main__":
    parser = arguments(__doc__, "hills.png", "table")
    parser.add_argument("--wall", help="by default, hills_wall.csv beside the table")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    X, Y = read(options.table)
    wall_file = options.wall or Path(options.table).with_name("hills_wall.csv")
    hills = np.loadtxt(wall_file, delimiter=",", skiprows=1)
    result = compare((x, y), [hills, y < TOP], X, Y, 40, options.seeds)

    # Across the valley, where the floor is at y = 0.
    nodes, weights = np.polynomial.legendre.leggauss(64)
    print_flux(result.posterior, np.c_[0 * nodes + 4, TOP * (nodes + 1) / 2], TOP / 2 * weights)

    ax = jg.plot.streamlines(result, [(0, 9), (-0.1, 3.15)])
    ax.figure.set_size_inches(10, 3.6)
    ax.figure.savefig(options.picture)
