"""Redraw the figures of Lange-Hegermann and Robertz, "On boundary conditions parametrized by
analytic functions". Bands are two standard deviations wide on either side.

    python examples/paper_figures.py [folder]
"""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

import jaxgp as jg

jax.config.update("jax_enable_x64", True)

x, y = sp.symbols("x y")
dx, dy = jg.partials(x, y)
flow = jg.parametrize([[dx, dy]])


def regression():
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
    prior = jg.GP(jg.RBF(), jg.operators.identity([x]))
    values = jg.Observations([-2, 2], [-1, 1], noise_variance=0.01)
    slopes = jg.Observations([-2, 2], [1, 1], noise_variance=0.01, operator=jg.partials(x)[0])
    jg.plot.band(prior.condition(values), (-2.5, 2.5), ax=axes[0]).set_title("values")
    jg.plot.band(prior.condition(values, slopes), (-2.5, 2.5), ax=axes[1]).set_title("and slopes")
    return figure


def wall_profiles():
    figure, axes = plt.subplots(2, 3, figsize=(10, 5), sharey=True, layout="constrained")
    profiles = {
        "no wall": 1,
        "box": jg.profiles.box([x]),
        "box_flat": jg.profiles.box_flat([x], 0.01),
        "box_conditioned": jg.profiles.box_conditioned([x], 0.01),
        "box_conditioned, order 2": jg.profiles.box_conditioned([x], 0.01, order=2),
        "box_flat, order 2": jg.profiles.box_flat([x], 0.01, order=2),
    }
    for ax, (name, profile) in zip(axes.flat, profiles.items(), strict=True):
        prior = jg.GP(jg.RBF(), jg.OperatorMatrix([[profile]], [x]))
        jg.plot.band(prior, (0, 1), ax=ax).set_title(name)
    return figure


def double_drop():
    figure, axes = plt.subplots(1, 2, figsize=(12, 3.5), layout="constrained")
    wall = y**2 - sp.sin(x) ** 4
    prior = jg.GP(jg.RBF(), jg.intersect(flow, jg.dirichlet(wall, (x, y), size=2)))
    panels = [([[np.pi / 2, 0]], [[-1, 0]]), ([[np.pi / 4, 0], [np.pi / 2, 0]], [[1, 0], [0, 1]])]
    for ax, (X, Y) in zip(axes, panels, strict=True):
        posterior = prior.condition(jg.Observations(X, Y, noise_variance=0))
        jg.plot.arrows(posterior, [(0, np.pi), (-1.05, 1.05)], wall=wall < 0, ax=ax)
    return figure


def snake():
    figure, ax = plt.subplots(figsize=(10, 4), layout="constrained")
    across = x - 3 * sp.sin(y)
    walls = [y**2 - sp.pi**2 / 4, across, across - 2]
    B = jg.intersect(flow, jg.dirichlet(walls, (x, y), size=2))
    prior = jg.GP(jg.RBF(), B, mean=flow.apply([(across - 3) * across**2 / 4]))
    posterior = prior.condition(jg.Observations([[1, 0]], [[0, -1]], noise_variance=0))
    jg.plot.arrows(posterior, [(-3.1, 5.1), (-1.65, 1.65)], wall=walls, resolution=36, ax=ax)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default=".", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (regression, wall_profiles, double_drop, snake):
        draw().savefig(path := folder / f"paper_{draw.__name__}.png")
        print(f"wrote {path}")
