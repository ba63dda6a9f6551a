"""Look for cliffs around powers of two and block edges: `python -m bench.sizes`.

Each figure is the time per unit of work, over that at the first size. The job is the curl-free one.
"""

import argparse

import jax
import numpy as np

from bench.jobs import HYPERPARAMETERS, JOBS, Jaxgp, make_data
from bench.measure import compiled, machine, print_header, print_row, time_in_turns

jax.config.update("jax_enable_x64", True)

# Test points for the mean and the variance, and readings for the likelihood.
SIZES = {
    "mean": [20_000, 5_000, 5_001, 8_192, 21**3, 16_384, 20_001, 32_768, 32_769, 40_002, 100**3],
    "variance": [2_000, 931, 933, 1_024, 2_001, 2_048],
    "likelihood": [500, 499, 511, 512, 513],
}


def sweep(task, sizes):
    job = JOBS["curl-free"]
    library, data, rng = Jaxgp(job), make_data(job), np.random.default_rng(0)
    points = [jax.numpy.asarray(rng.uniform(0, 3, (size, 3))) for size in sizes]
    if task == "likelihood":
        gradient = jax.value_and_grad(library.likelihood)
        programs = [compiled(gradient, HYPERPARAMETERS, X, np.sin(X)) for X in points]
    else:
        posterior = library.condition(HYPERPARAMETERS, data.X, data.Y)
        programs = [compiled(getattr(library, task), posterior, X) for X in points]
    time_in_turns(programs, rest=0)
    work = np.array(sizes, float) ** (3 if task == "likelihood" else 1)
    costs = np.array([program.seconds for program in programs]) / work
    print_header(task, *(f"{size:,}" for size in sizes))
    print_row("", *(f"{cost:.2f}" for cost in costs / costs[0]))
    print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--sizes", nargs="+", type=int, help="in place of each task's own")
    options = parser.parse_args()
    print(machine())
    for task in options.tasks:
        sweep(task, options.sizes or SIZES[task])
