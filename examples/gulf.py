"""Currents in the Gulf of Mexico from 20 drifter readings, split into a gradient and a rotation.

    python examples/gulf.py gulfdata_train.csv gulfdata_test.csv

The data is that of GPJax's ocean tutorial, after Berlinghieri and others, "Gaussian processes at
the Helm(holtz)". Get both files from data/ in github.com/JaxGaussianProcesses/static.
"""

import jax
import pandas as pd
import sympy as sp

import jaxgp as jg
from scoring import arguments, rmse

jax.config.update("jax_enable_x64", True)

coords = sp.symbols("lon lat")
curl_free = jg.parametrize(jg.operators.curl(coords))
divergence_free = jg.parametrize(jg.operators.divergence(coords))
MODELS = {
    "Helmholtz": jg.GP([jg.RBF(), jg.RBF()], curl_free.hstack(divergence_free)),
    "divergence-free": jg.GP(jg.RBF(), divergence_free),
    "unconstrained": jg.GP(jg.RBF(), jg.operators.identity(coords, 2)),
}


def read(path):
    table = pd.read_csv(path)
    return table[["lon", "lat"]], table[["ubar", "vbar"]]


if __name__ == "__main__":
    options = arguments(__doc__, "gulf.png", "train", "test").parse_args()
    readings, (X, Y) = jg.Observations(*read(options.train)), read(options.test)
    results = {name: jg.fit(prior, readings) for name, prior in MODELS.items()}
    for name, result in results.items():
        likelihood = result.log_marginal_likelihood
        print(f"{name}: RMSE {rmse(result, X, Y):.4f}, log likelihood {likelihood:.3f}")
    bounds = [(X[name].min(), X[name].max()) for name in X]
    jg.plot.arrows(results["Helmholtz"], bounds).figure.savefig(options.picture)
