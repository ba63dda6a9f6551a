"""Laminar flow through the FDA benchmark nozzle: axisymmetric, four points for the wall.

    python examples/nozzle.py nozzle.csv

The data is the U.S. Food and Drug Administration's particle image velocimetry at Reynolds number
500 (public domain): data set 243 in Nozzle/Data/SE_exp_0500.zip, from
github.com/OSEL-DAM/CFD-and-Blood-Damage-Benchmarks. The CSV is an extract of it: the 235 readings
inside the wall at z ≤ 0, in the columns z and signed r (mm), u_z and u_r (m/s).
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

import jaxgp as jg
from scoring import arguments, compare, print_flux, read

jax.config.update("jax_enable_x64", True)

WALL = [(-200, 6), (-62.685, 6), (-40, 2), (100, 2)]

if __name__ == "__main__":
    parser = arguments(__doc__, "nozzle.png", "table")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    X, Y = read(options.table)
    result = compare(sp.symbols("z r"), [WALL], X, Y, 10, options.seeds, axisymmetric=True)

    # Through the throat, in mm² m/s, which is ml/s. The experiment's flow rate is 5.21.
    nodes, weights = np.polynomial.legendre.leggauss(32)
    radii = nodes + 1
    print_flux(result.posterior, np.c_[0 * radii - 20, radii], 2 * np.pi * radii * weights)

    figure, (top, bottom) = plt.subplots(2, figsize=(10, 5.5), layout="constrained")
    jg.plot.streamlines(result, [(-90, 2), (-6.5, 6.5)], ax=top)
    jg.plot.deviation(result, [(-90, 2), (-6.5, 6.5)], ax=bottom)
    figure.savefig(options.picture)
