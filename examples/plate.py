"""The stress at a hole in a steel strip under tension, from 60 measured displacements.

    python examples/plate.py plate.csv

Every draw solves the Lamé equations of plane stress. Some readings along the edges are outliers.
The displacements alone leave the stress at the hole uncertain. That its rim is free settles it.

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
from scoring import arguments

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

traction = sp.Matrix([[stress_xx, stress_xy], [stress_xy, stress_yy]]) @ sp.Matrix(
    [(x - CENTRE[0]) / RADIUS, (y - CENTRE[1]) / RADIUS]
)
angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
RIM = CENTRE + RADIUS * np.stack([np.cos(angles), np.sin(angles)], axis=1)
# Zero to within 1 MPa, since a hole's multipoles are too few to meet it exactly.
FREE_RIM = jg.Observations(RIM, 0 * RIM, noise_variance=1, operator=jg.equations(traction, [u, v]))
ABOVE_AND_BELOW = RIM[[6, 18]]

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


def study(prior, X, Y, is_clean, seed):
    """The posteriors from 60 rows, without and with the free rim, and figures for each.

    These are the error on all other rows and on the clean ones, and the stresses with their bands.
    """
    train, test = np.split(np.random.default_rng(seed).permutation(len(X)), [60])
    fitted = jg.fit(prior, jg.Observations(X[train], Y[train]), outliers=True).posterior
    posteriors, figures = (fitted, fitted.condition(FREE_RIM)), []
    for posterior in posteriors:
        squares = (np.asarray(posterior.mean(X)) - Y) ** 2
        errors = [np.sqrt(squares[rows].mean()) for rows in (test, test[is_clean[test]])]
        stress, variance = posterior.pushforward(TENSION).predict(ABOVE_AND_BELOW)
        figures.append([*errors, *np.hstack([stress, 1.96 * variance**0.5]).ravel()])
    return posteriors, figures


if __name__ == "__main__":
    parser = arguments(__doc__, "plate.png", "table")
    parser.add_argument("--seeds", type=int, default=1, help="choices of rows, for medians")
    options = parser.parse_args()
    rows = read(options.table)
    line = "{}: RMSE {:.2f} µm, clean rows {:.2f}; MPa above {:.0f} ± {:.0f}, below {:.0f} ± {:.0f}"
    for name, prior in (("unconstrained", UNCONSTRAINED), ("elastic", ELASTIC)):
        studies = [study(prior, *rows, seed) for seed in range(options.seeds)]
        alone, with_rim = np.median([figures for _, figures in studies], axis=0)
        print(line.format(name, *alone), line.format(f"{name}, free rim", *with_rim), sep="\n")

    tension = studies[0][0][1].pushforward(TENSION)
    figure, (top, bottom) = plt.subplots(2, figsize=(10, 6), layout="constrained")
    steel = (x - CENTRE[0]) ** 2 + (y - CENTRE[1]) ** 2 > RADIUS**2
    jg.plot.section(tension, BOUNDS, wall=steel, ax=top).set_title("stress along x (MPa)")
    jg.plot.band(tension, BOUNDS[1], at={x: CENTRE[0]}, wall=steel, ax=bottom)
    figure.savefig(options.picture)
