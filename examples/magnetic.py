"""An indoor magnetic field, which is curl-free, from 500 readings or from all 15,782.

    python examples/magnetic.py dataSet14.mat [--all]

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
INDEPENDENT = jg.operators.identity(coords, 3)


def fit_survey(path, kernel, operator, *, everything=False):
    """The fit, and its error on 1,000 other readings."""
    survey = loadmat(path, squeeze_me=True, struct_as_record=False)["data_obj"][1]
    # The last row is empty.
    order = np.random.RandomState(0).permutation(len(survey.pos) - 1)
    train, test, rest = np.split(order, [500, 1500])
    train = np.concatenate([train, rest]) if everything else train
    prior = jg.GP(kernel, operator, mean=background, params=dict.fromkeys(background, 0))
    readings = jg.Observations(survey.pos[train], survey.mag[train])
    result = jg.fit(prior, readings, solver=jg.Spectral(1024) if everything else None)
    return result, rmse(result, survey.pos[test], survey.mag[test])


if __name__ == "__main__":
    parser = arguments(__doc__, "magnetic.png", "survey")
    parser.add_argument("--all", action="store_true", help="use every reading, with Spectral")
    options, start = parser.parse_args(), time.perf_counter()
    result, error = fit_survey(options.survey, jg.RBF(), CURL_FREE, everything=options.all)
    print(f"{result}\ncurl-free: RMSE {error:.4f}, in {time.perf_counter() - start:.0f} s")
    baseline, error = fit_survey(options.survey, jg.RBF(), INDEPENDENT)
    print(f"unconstrained, 500 readings: RMSE {error:.4f}")
    height = round(float(np.median(result.observations[0].X[:, 2])), 2)
    jg.plot.section(result, at={"z": height}).figure.savefig(options.picture)
