"""The error of `solutions` beside unconstrained GPs': `python -m bench.solutions [PROBLEM ...]`.

Every fit is `fit`'s default. Problems on measurements run if JAXGP_DATA names their folder.
With --first-fit, it times the rod's first fit against the script of `bench.first_fit` instead.
"""

import argparse
import multiprocessing
import os
import time

import jax
import numpy as np

import jaxgp as jg
from bench import solution_problems
from bench.first_fit import script_seconds
from bench.measure import machine, print_header, print_row

# Each problem with its number of seeds.
SEEDS = {
    "magnetic": 1,
    "magnetic_with_faces": 1,
    "rod": 10,
    "logarithm": 1,
    "laplace": 5,
    "laplace_by_likelihood": 5,
    "membrane": 3,
    "helmholtz": 10,
    "heat": 10,
    "kirsch": 10,
    "kirsch_without_the_hole": 10,
    "stokes": 10,
    "maxwell": 3,
}
MEASURED = ("magnetic", "magnetic_with_faces", "rod")
COLUMNS = ("Problem", "Seeds", "RMSE", "RBF", "Matérn", "Ratio", "Coverage", "Likelihood", "Rate")


def score(problem, *priors):
    """The RMSE, the coverage of the 95% band, the log likelihood and the equation's parameter."""
    fits = (jg.fit(prior, problem.readings) for prior in priors)
    result = max(fits, key=lambda fitted: fitted.log_marginal_likelihood)
    mean, variance = map(np.asarray, result.posterior.predict(problem.X))
    variance = variance + problem.is_noisy * np.asarray(result.observations[0].noise_variance)
    squares = (mean - problem.Y) ** 2
    rate = float(result.prior.params.get("rate", np.nan))
    coverage = np.mean(squares <= 1.96**2 * variance)
    return np.sqrt(squares.mean()), coverage, float(result.log_marginal_likelihood), rate


def row(name, seeds):
    problems = [getattr(solution_problems, name)(seed) for seed in range(seeds)]
    scores = [score(p, p.prior, *p.alternatives) for p in problems]
    errors, coverages, likelihoods, rates = np.transpose(scores)
    ours = np.median(errors)
    plain = np.median([[score(p, rival)[0] for rival in p.unconstrained] for p in problems], axis=0)
    learned = "" if np.isnan(rates).all() else f"{rates.min():.4g} to {rates.max():.4g}"
    figures = [f"{error:.3g}" for error in (ours, *plain)]
    figures += f"{ours / plain.min():.2g}", f"{coverages.mean():.2f}"
    return name, str(seeds), *figures, f"{np.median(likelihoods):.0f}", learned


def rod_seconds():
    """The algebra, a fit and a prediction, as the script's time holds a fit and a prediction."""
    jax.config.update("jax_enable_x64", True)
    jax.block_until_ready(jax.device_put(0.0))
    start = time.perf_counter()
    problem = solution_problems.rod(0)
    jax.block_until_ready(jg.fit(problem.prior, problem.readings).posterior.predict(problem.X[:2]))
    return time.perf_counter() - start


def compare_first_fits(rounds=3):
    """The best of some new processes for each, in turns."""
    pairs = []
    for _ in range(rounds):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            ours = pool.apply(rod_seconds)
        pairs.append((ours, script_seconds(rounds=1)))
    ours, script = np.min(pairs, axis=0)
    print(f"The rod: {ours:.2f} s. The script: {script:.2f} s. Ratio: {ours / script:.2f}.")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(SEEDS))
    parser.add_argument("--seeds", type=int, help="at most so many for each problem")
    parser.add_argument("--first-fit", action="store_true", help="time the rod's first fit")
    options = parser.parse_args()
    available = [name for name in SEEDS if "JAXGP_DATA" in os.environ or name not in MEASURED]
    if unknown := {*options.problems, *["rod"] * options.first_fit} - set(available):
        parser.error(f"{sorted(unknown)} is not among {available}. Is JAXGP_DATA set?")
    print(machine())
    if options.first_fit:
        compare_first_fits()
    else:
        print_header(*COLUMNS)
        for name in options.problems or available:
            print_row(*row(name, min(SEEDS[name], options.seeds or SEEDS[name])))
            jax.clear_caches()
