"""Turbulent flow over periodic hills, with thin layers along the walls and an unknown flux.

    python examples/hills.py hills.csv

Here the walls do not lower the error. The model meets them exactly at about the same error, and
finds the flux.

The data is Christoph Rapp's particle image velocimetry at Reynolds number 10,600 (TU München,
2009), from refdata/exp/ in github.com/marchdf/periodicHill. The CSV is an extract of it: the 593
readings in the fluid, in the columns x, y, u and v.
"""

import jax
import numpy as np
import sympy as sp

import jaxgp as jg
from scoring import arguments, fit_and_score, median_rmse

jax.config.update("jax_enable_x64", True)

x, y, flux, speed = sp.symbols("x y flux speed")
width = sp.Symbol("width", positive=True)
dx, dy = jg.partials(x, y)
above, below = y - sp.exp(-8 * sp.sin(sp.pi * x / 9) ** 2), 3.036 - y
KERNEL = jg.RBF(lengthscale=[1, 1])

flow = jg.parametrize([[dx, dy]])
# The scale turns each squared height into its `layer`, which grows only linearly past `width`.
scale = 1 / ((above + width) * (below + width))
B = jg.intersect(flow, jg.dirichlet([above, below], (x, y), size=2)) * scale
share = jg.profiles.blend(jg.profiles.layer(above, width), jg.profiles.layer(below, width))
WALL = jg.GP(KERNEL, B, mean=flow.apply([flux * share]), params={flux: 1, width: 0.1})
NO_WALL = jg.GP(KERNEL, flow, mean=[speed, 0], params={speed: 0})
INDEPENDENT = jg.GP(KERNEL, jg.operators.identity((x, y), 2), mean=[speed, 0], params={speed: 0})

if __name__ == "__main__":
    options = arguments(__doc__, "hills.png", "table").parse_args()
    X, Y = np.split(np.loadtxt(options.table, delimiter=",", skiprows=1), 2, axis=1)
    models = {"with the walls": WALL, "divergence-free": NO_WALL, "unconstrained": INDEPENDENT}
    for name, prior in models.items():
        print(f"{name}: median RMSE {median_rmse(prior, X, Y, 40):.4f} from 40 readings")
    result, _ = fit_and_score(WALL, X, Y, 40, seed=0)
    print(f"flux {result.prior.params['flux']:.3f}")
    ax = jg.plot.streamlines(result, [(0, 9), (-0.05, 3.1)], wall=[above > 0, below > 0])
    ax.figure.set_size_inches(10, 3.6)
    ax.figure.savefig(options.picture)
