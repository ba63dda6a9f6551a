"""One instant of the wake behind a cylinder, whose outline is known only from a mask.

    python examples/wake.py wake.csv --wall wake_wall.csv

Here the wall does not lower the error, which comes from vortices that the readings miss.

The data is particle image velocimetry by OpenPIV, of images by the author of PIVlab: field_A000.txt
in github.com/alexlib/openpiv_pivlab_von_Karman_data. The CSV is an extract of it: 1,000 valid
vectors in the columns x, y, u and v, in pixels. The wall's file has the columns x and y: the convex
hull of the blank vectors in the cylinder.
"""

from pathlib import Path

import jax
import numpy as np
import sympy as sp

import jaxgp as jg
from scoring import arguments, compare, read

jax.config.update("jax_enable_x64", True)

if __name__ == "__main__":
    parser = arguments(__doc__, "wake.png", "table")
    parser.add_argument("--wall", help="by default, wake_wall.csv beside the table")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    X, Y = read(options.table)
    wall_file = options.wall or Path(options.table).with_name("wake_wall.csv")
    cylinder = np.loadtxt(wall_file, delimiter=",", skiprows=1)
    result = compare(sp.symbols("x y"), [cylinder], X, Y, 40, options.seeds)
    ax = jg.plot.streamlines(result)
    ax.figure.set_size_inches(8, 5)
    ax.figure.savefig(options.picture)
