"""The temperature in a heated aluminium rod, and its diffusivity, from 40 readings.

    python examples/rod.py rod.csv

Every draw solves the heat equation. Nothing is assumed about the ends or the initial state.

The data is data/al_25s.csv in github.com/yashpincha/nonlinear-heat: seven thermistors along a rod
that is heated with a period of 25 s. The CSV is an extract of it: the readings from 100 to 150 s,
each thermistor less its mean, in the columns x (mm), t (s) and temperature (K).
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

import jaxgp as jg
from scoring import arguments, rmse

jax.config.update("jax_enable_x64", True)

x, t, level = sp.symbols("x t level")
diffusivity = sp.Symbol("diffusivity", positive=True)
u = sp.Function("u")(x, t)
HEAT = jg.equations([sp.Eq(u.diff(t), diffusivity * u.diff(x, 2))], [u])
BOUNDS, KERNEL = [(3, 33), (100, 150)], jg.RBF(lengthscale=[1, 1])

EXACT = jg.solutions(HEAT, BOUNDS, kernel=KERNEL, mean=level, params={diffusivity: 30, level: 0})
UNCONSTRAINED = jg.GP(KERNEL, jg.operators.identity((x, t)), mean=level, params={level: 0})

if __name__ == "__main__":
    options = arguments(__doc__, "rod.png", "table").parse_args()
    table = np.loadtxt(options.table, delimiter=",", skiprows=1)
    train, test = np.split(np.random.default_rng(0).permutation(table), [40])
    readings = jg.Observations(train[:, :2], train[:, 2])
    result, baseline = jg.fit(EXACT, readings), jg.fit(UNCONSTRAINED, readings)
    for name, fitted in (("heat equation", result), ("unconstrained", baseline)):
        print(f"{name}: RMSE {rmse(fitted, test[:, :2], test[:, 2:]):.3f} K")
    averaged = result.averaged()
    low, high = averaged.intervals["diffusivity"]
    print(
        f"diffusivity {result.prior.params['diffusivity']:.1f} mm²/s, 95%: {low:.1f} to {high:.1f}"
    )

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    jg.plot.section(result, BOUNDS, ax=left)
    jg.plot.band(averaged, BOUNDS[1], at={x: 3}, ax=right)
    right.plot(*table[table[:, 0] == 3, 1:].T, "k--", linewidth=1, label="all measurements")
    right.legend()
    figure.savefig(options.picture)
