"""An indoor magnetic field from 500 readings or from all 15,782.

    python examples/magnetic.py dataSet14.mat [--maxwell] [--all]

The field has no curl, which `parametrize` meets. It has no divergence either: --maxwell meets both
conditions with `solutions`, and learns on which side of the room the sources lie.

The data was recorded at Linköping University in 2015: see Solin, Kok, Wahlström, Schön and Särkkä,
"Modeling and interpolation of the ambient magnetic field by Gaussian processes", and Jidling,
Wahlström, Wills and Schön, "Linearly constrained Gaussian processes". Get the file from
real-data-experiment/study/ in github.com/carji475/linearly-constrained-gaussian-processes.
"""

import time

import jax
import numpy as np
import sympy as sp
from scipy.io import loadmat

import jaxgp as jg
from scoring import arguments, rmse

jax.config.update("jax_enable_x64", True)

coords, background = sp.symbols("x y z"), sp.symbols("b_x b_y b_z")
CURL_FREE = jg.parametrize(jg.operators.curl(coords))
MAXWELL = jg.operators.curl(coords).vstack(jg.operators.divergence(coords))
INDEPENDENT = jg.operators.identity(coords, 3)
MEAN = {"mean": background, "params": dict.fromkeys(background, 0)}
ROOM = [(-1.31, 2.53), (-2.9, 1.06), (0.02, 2.11)]


def fit_prior(path, prior, *, everything=False, solver=None):
    """The fit, and its error on 1,000 other readings."""
    survey = loadmat(path, squeeze_me=True, struct_as_record=False)["data_obj"][1]
    # The last row is empty.
    order = np.random.RandomState(0).permutation(len(survey.pos) - 1)
    train, test, rest = np.split(order, [500, 1500])
    train = np.concatenate([train, rest]) if everything else train
    result = jg.fit(prior, jg.Observations(survey.pos[train], survey.mag[train]), solver=solver)
    return result, rmse(result, survey.pos[test], survey.mag[test])


def fit_survey(path, kernel, operator, *, everything=False):
    prior, solver = jg.GP(kernel, operator, **MEAN), jg.Spectral(2048) if everything else None
    return fit_prior(path, prior, everything=everything, solver=solver)


def fit_maxwell(path, *, everything=False):
    """The modes are few enough for the exact solver to take every reading."""
    prior = jg.solutions(MAXWELL, ROOM, faces=np.ones((3, 2)), **MEAN)
    return fit_prior(path, prior, everything=everything)


if __name__ == "__main__":
    parser = arguments(__doc__, "magnetic.png", "survey")
    parser.add_argument("--maxwell", action="store_true", help="no curl and no divergence")
    parser.add_argument("--all", action="store_true", help="use every reading")
    options, start = parser.parse_args(), time.perf_counter()
    if options.maxwell:
        result, error = fit_maxwell(options.survey, everything=options.all)
    else:
        result, error = fit_survey(options.survey, jg.RBF(), CURL_FREE, everything=options.all)
    name = "both conditions" if options.maxwell else "curl-free"
    print(f"{result}\n{name}: RMSE {error:.4f}, in {time.perf_counter() - start:.0f} s")
    baseline, error = fit_survey(options.survey, jg.RBF(), INDEPENDENT)
    print(f"unconstrained, 500 readings: RMSE {error:.4f}")
    height = round(float(np.median(result.observations[0].X[:, 2])), 2)
    jg.plot.section(result, at={"z": height}).figure.savefig(options.picture)
