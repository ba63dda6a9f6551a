"""Learn hyperparameters in a training loop of your own, here with a penalty that `fit` lacks.

python examples/optax_loop.py
"""

import jax
import jax.numpy as jnp
import optax
import sympy as sp

import jaxgp as jg

jax.config.update("jax_enable_x64", True)

B = jg.parametrize(jg.operators.divergence(sp.symbols("x y")))
keys = jax.random.split(jax.random.key(0), 3)
X = jax.random.uniform(keys[0], (60, 2), maxval=3)
Y = jg.GP(jg.RBF(lengthscale=0.7), B).sample(keys[1], X) + 0.1 * jax.random.normal(keys[2], X.shape)


def loss(logs):
    # A prior is a pytree whose leaves are its hyperparameters, in natural units.
    prior, noise = jax.tree.map(jnp.exp, logs)
    likelihood = prior.log_marginal_likelihood(jg.Observations(X, Y, noise_variance=noise))
    return -likelihood + 0.5 * jnp.log(prior.kernel.variance) ** 2


optimizer = optax.adam(0.1)


@jax.jit
def step(logs, state):
    updates, state = optimizer.update(jax.grad(loss)(logs), state)
    return optax.apply_updates(logs, updates), state


logs = jax.tree.map(jnp.log, (jg.GP(jg.RBF(lengthscale=2), B), 1.0))
state = optimizer.init(logs)
for _ in range(300):
    logs, state = step(logs, state)
prior, noise = jax.tree.map(jnp.exp, logs)
print(f"lengthscale {prior.kernel.lengthscale:.3f} (true 0.7)")
print(f"noise deviation {noise**0.5:.3f} (true 0.1)")
