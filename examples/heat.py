"""Learn a diffusivity from temperature readings in a rod whose ends are held at zero.

The ends and the initial state are exact, through `dirichlet` and the mean, and the equation is
imposed at 25 points. For the reverse, an exact equation, see `rod.py`.

    python examples/heat.py
"""

import jax
import numpy as np
import sympy as sp

import jaxgp as jg

jax.config.update("jax_enable_x64", True)

x, t = sp.symbols("x t")
theta = sp.Symbol("theta", positive=True)
dx, dt = jg.partials(x, t)
TRUE_THETA = 0.1


def temperature(X):
    return np.exp(-TRUE_THETA * np.pi**2 * X[:, 1]) * np.sin(np.pi * X[:, 0])


def square(low, high, count):
    side = np.linspace(low, high, count)
    return np.array([(a, b) for a in side for b in side])


def fit_heat(seed):
    walls = jg.dirichlet([x, 1 - x, t], (x, t))
    prior = jg.GP(jg.RBF(lengthscale=[1, 1]), walls, mean=sp.sin(sp.pi * x), params={theta: 1})
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(25, 2))
    readings = jg.Observations(X, temperature(X) + 0.01 * rng.normal(size=25))
    equation = jg.Observations(
        square(0.1, 0.9, 5), np.zeros(25), noise_variance=0, operator=dt - theta * dx**2
    )
    return jg.fit(prior, readings, equation)


def mean_error(posterior):
    grid = square(0, 1, 21)
    return float(abs(posterior.mean(grid)[:, 0] - temperature(grid)).mean())


def coverage(process, grid):
    """The share of the true field inside the 95% band, away from the walls, where it is exact."""
    inner = grid[(grid[:, 0] % 1 > 0) & (grid[:, 1] > 0)]
    mean, variance = process.predict(inner)
    return float(np.mean(abs(mean[:, 0] - temperature(inner)) <= 1.96 * variance[:, 0] ** 0.5))


if __name__ == "__main__":
    results = [fit_heat(seed) for seed in range(10)]
    found = np.array([result.prior.params["theta"] for result in results])
    print(f"theta over ten seeds: {found.min():.4f} to {found.max():.4f} (true {TRUE_THETA})")
    print(f"median error in u: {np.median([mean_error(r.posterior) for r in results]):.4f}")
    averaged = results[0].averaged()
    print(f"{averaged}\nits band covers {coverage(averaged, square(0, 1, 21)):.2f} of the field")
