"""The stress at a hole in a steel strip under tension, from 60 measured displacements.

    python examples/plate.py plate.csv

Every draw solves the Lamé equations of plane stress. Some readings along the edges are outliers.

The data is digital image correlation under a load of 106 MPa, by Tröger, Hartmann, Anton and
Wessels, doi 10.5281/zenodo.11257192 (CC BY 4.0). The CSV has the columns x, y and the two
displacements, all in mm; github.com/YangXuDE/Report_ADDMM holds a copy.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from scipy.spatial import KDTree

import jaxgp as jg
from scoring import arguments, rmse

jax.config.update("jax_enable_x64", True)

CENTRE, RADIUS, BOUNDS = (39.757, 10.275), 4, [(-1.3, 81.9), (-0.3, 20.6)]
# Handbook values for steel. With displacements in µm and lengths in mm, GPa gives stresses in MPa.
YOUNG, POISSON = 210, sp.Rational(3, 10)

x, y = sp.symbols("x y")
u, v = (sp.Function(name)(x, y) for name in "uv")
stress_xx = YOUNG / (1 - POISSON**2) * (u.diff(x) + POISSON * v.diff(y))
stress_yy = YOUNG / (1 - POISSON**2) * (v.diff(y) + POISSON * u.diff(x))
stress_xy = YOUNG / (2 + 2 * POISSON) * (u.diff(y) + v.diff(x))
balance = [stress_xx.diff(x) + stress_xy.diff(y), stress_xy.diff(x) + stress_yy.diff(y)]
LAME, TENSION = jg.equations(balance, [u, v]), jg.equations([stress_xx], [u, v])

affine = sp.Matrix(2, 3, sp.symbols("a:6"))
ELASTIC = jg.solutions(
    LAME, BOUNDS, holes=[(CENTRE, RADIUS)], mean=affine[:, 0], params=dict.fromkeys(affine[:, 0], 0)
)
UNCONSTRAINED = jg.GP(
    jg.RBF(),
    jg.operators.identity((x, y), 2),
    mean=affine @ sp.Matrix([1, x, y]),
    params=dict.fromkeys(affine, 0),
)


def read(path):
    """Positions, displacements in µm, and which rows agree with their neighbours to 2 µm."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    table = table[np.linalg.norm(table[:, :2] - CENTRE, axis=1) >= RADIUS]
    X, Y = table[:, :2], 1000 * table[:, 2:]
    neighbours = KDTree(X).query(X, 13)[1][:, 1:]
    return X, Y, (abs(Y - np.median(Y[neighbours], axis=1)) < 2).all(axis=1)


def fit_plate(prior, X, Y, is_clean, seed):
    """The fit to 60 rows, and its error on all the others and on the clean ones among them."""
    train, test = np.split(np.random.default_rng(seed).permutation(len(X)), [60])
    result = jg.fit(prior, jg.Observations(X[train], Y[train]), outliers=True)
    return result, [rmse(result, X[rows], Y[rows]) for rows in (test, test[is_clean[test]])]


if __name__ == "__main__":
    parser = arguments(__doc__, "plate.png", "table")
    parser.add_argument("--seeds", type=int, default=1, help="choices of rows, for medians")
    options = parser.parse_args()
    rows, rim = read(options.table), np.add(CENTRE, [(0, RADIUS), (0, -RADIUS)])
    for name, prior in (("unconstrained", UNCONSTRAINED), ("elastic", ELASTIC)):
        fits = [fit_plate(prior, *rows, seed) for seed in range(options.seeds)]
        results, errors = zip(*fits, strict=True)
        on_all, on_clean = np.median(errors, axis=0)
        print(f"{name}: RMSE {on_all:.2f} µm, on clean rows {on_clean:.2f} µm")
        tensions = [result.averaged().pushforward(TENSION) for result in results]
        means, variances = np.median([tension.predict(rim) for tension in tensions], axis=0)[..., 0]
        for side, mean, variance in zip(("above", "below"), means, variances, strict=True):
            print(f"  stress {side} the hole: {mean:.0f} ± {1.96 * variance**0.5:.0f} MPa")

    figure, (top, bottom) = plt.subplots(2, figsize=(10, 6), layout="constrained")
    steel = (x - CENTRE[0]) ** 2 + (y - CENTRE[1]) ** 2 > RADIUS**2
    jg.plot.section(tensions[0], BOUNDS, wall=steel, ax=top).set_title("stress along x (MPa)")
    jg.plot.band(tensions[0], BOUNDS[1], at={x: CENTRE[0]}, wall=steel, ax=bottom)
    figure.savefig(options.picture)
