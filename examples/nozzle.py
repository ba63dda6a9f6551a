"""Laminar flow through the FDA benchmark nozzle: axisymmetric, a piecewise wall, an unknown flux.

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
from scoring import arguments, fit_and_score, median_rmse

jax.config.update("jax_enable_x64", True)

z, r, flux, speed = sp.symbols("z r flux speed")
dz, dr = jg.partials(z, r)
R = sp.Piecewise((6, z < -62.685), (2 - 4 * (z + 40) / sp.Rational("22.685"), z < -40), (2, True))
KERNEL = jg.RBF(lengthscale=[1, 1])

# The latent of `flow` is the stream function over r², so nothing is divided by r.
flow = jg.parametrize([[r * dz, r * dr + 1]])
# R⁻⁶ gives the latent the same effect in the wide pipe and in the throat.
B = jg.intersect(flow, jg.dirichlet(r**2 - R**2, (z, r), size=2)) * R**-6
# B carries no net flow. A parabolic profile in the mean does.
parabolic = flow.apply([flux * (2 - (r / R) ** 2) / R**2])
WALL = jg.GP(KERNEL, B, mean=parabolic, params={flux: 1})
INDEPENDENT = jg.GP(KERNEL, jg.operators.identity((z, r), 2), mean=[speed, 0], params={speed: 0})


def read(path):
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[:, :2], table[:, 2:]


if __name__ == "__main__":
    options = arguments(__doc__, "nozzle.png", "table").parse_args()
    X, Y = read(options.table)
    for name, prior in (("with the wall", WALL), ("unconstrained", INDEPENDENT)):
        print(f"{name}: median RMSE {median_rmse(prior, X, Y, 10):.4f} m/s from 10 readings")
    result, _ = fit_and_score(WALL, X, Y, 20, seed=0)
    print(result)
    figure, (top, bottom) = plt.subplots(2, figsize=(10, 5.5), layout="constrained")
    jg.plot.streamlines(result, [(-90, 0), (-6.5, 6.5)], wall=r**2 < R**2, ax=top)
    jg.plot.deviation(result, [(-90, 0), (-6.5, 6.5)], wall=r**2 < R**2, ax=bottom)
    figure.savefig(options.picture)
