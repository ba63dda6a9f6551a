"""Move sensors by `jax.grad` to where they leave the least variance in a flow inside a disc.

python examples/sensors.py
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import sympy as sp

import jaxgp as jg

jax.config.update("jax_enable_x64", True)

x, y = sp.symbols("x y")
dx, dy = jg.partials(x, y)
B = jg.intersect(jg.parametrize([[dx, dy]]), jg.dirichlet(1 - x**2 - y**2, (x, y), size=2))
prior = jg.GP(jg.RBF(lengthscale=0.6), B)

side = np.linspace(-1, 1, 21)
grid = np.array([(a, b) for a in side for b in side if a**2 + b**2 < 1])


def in_disc(free):
    return free / jnp.sqrt(1 + jnp.sum(free**2, axis=1, keepdims=True))


def remaining_variance(free):
    # The variance depends on where the readings are, not on their values.
    readings = jg.Observations(in_disc(free), jnp.zeros_like(free), noise_variance=0.01)
    return prior.condition(readings).variance(grid).mean()


optimizer = optax.adam(0.05)


@jax.jit
def step(free, state):
    updates, state = optimizer.update(jax.grad(remaining_variance)(free), state)
    return optax.apply_updates(free, updates), state


free = 0.1 * jax.random.normal(jax.random.key(0), (6, 2))
state = optimizer.init(free)
print(f"mean variance before: {remaining_variance(free):.4f}")
for _ in range(200):
    free, state = step(free, state)
print(f"mean variance after: {remaining_variance(free):.4f}")
print(f"sensors:\n{np.round(in_disc(free), 2)}")
