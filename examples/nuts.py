"""Sample hyperparameters with NumPyro's NUTS, so that error bars include their uncertainty.

python examples/nuts.py
"""

import jax
import jax.numpy as jnp
import numpyro
import sympy as sp
from numpyro.distributions import LogNormal
from numpyro.infer import MCMC, NUTS

import jaxgp as jg

jax.config.update("jax_enable_x64", True)

B = jg.parametrize(jg.operators.curl(sp.symbols("x y")))
keys = jax.random.split(jax.random.key(0), 4)
X = jax.random.uniform(keys[0], (25, 2), maxval=3)
truth = jg.GP(jg.RBF(lengthscale=0.7), B)
Y = truth.sample(keys[1], X) + 0.1 * jax.random.normal(keys[2], X.shape)


def build(values):
    kernel = jg.RBF(lengthscale=values["lengthscale"], variance=values["variance"])
    return jg.GP(kernel, B), jg.Observations(X, Y, noise_variance=values["noise"] ** 2)


def model():
    names = ("lengthscale", "variance", "noise")
    prior, readings = build({name: numpyro.sample(name, LogNormal(0, 1.5)) for name in names})
    numpyro.factor("readings", prior.log_marginal_likelihood(readings))


sampler = MCMC(NUTS(model), num_warmup=200, num_samples=300, progress_bar=False)
# A proposal whose factorisation fails is then rejected as -inf, instead of raising an error.
with jg.runtime_checks(False):
    sampler.run(keys[3])
draws = sampler.get_samples()
print(
    f"lengthscale {draws['lengthscale'].mean():.3f} ± {draws['lengthscale'].std():.3f} (true 0.7)"
)


def predict(values):
    prior, readings = build(values)
    return prior.condition(readings).predict(jnp.array([1.5, 1.5]))


means, variances = jax.vmap(predict)(draws)
print(f"field at (1.5, 1.5): {means.mean(0)} ± {jnp.sqrt(variances.mean(0) + means.var(0))}")
