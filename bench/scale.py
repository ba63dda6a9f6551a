"""First use, large batches and large data, each in a new process: `python -m bench.scale`.

Memory is the peak resident size of that whole process.
"""

import functools
import resource
import statistics
import subprocess
import sys
import time

import jax
import numpy as np

import jaxgp as jg
from bench.jobs import curl_free, double_drop

jax.config.update("jax_enable_x64", True)


def timed(function):
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def survey(count):
    X = np.random.default_rng(0).uniform(0, 3, (count, 3))
    return jg.Observations(X, np.cos(X), noise_variance=0.01)


def first_prediction():
    def run():
        readings = jg.Observations([[0.8, 0], [1.6, 0]], np.eye(2), noise_variance=0)
        return jg.GP(jg.RBF(), double_drop()).condition(readings).predict(np.ones((1000, 2)))

    return f"{timed(run):.1f} s with algebra and compilation"


def million_points():
    posterior, X = jg.GP(jg.RBF(), curl_free()).condition(survey(200)), survey(10**6).X
    return f"mean and variance from 200 readings, {timed(lambda: posterior.predict(X)):.1f} s"


def million_points_under_grad():
    def total(lengthscale, X):
        posterior = jg.GP(jg.RBF(lengthscale=lengthscale), curl_free()).condition(survey(200))
        return sum(part.sum() for part in posterior.predict(X))

    seconds = timed(lambda: jax.grad(total, (0, 1))(1.0, survey(10**6).X))
    return f"their gradient in the lengthscale and the points, {seconds:.1f} s"


def million_readings():
    prior, solver = jg.GP(jg.RBF(), curl_free()), jg.Spectral(512)

    def seconds_each(readings, repeats):
        run = functools.partial(prior.condition, readings, solver=solver)
        return statistics.mean(timed(run) for _ in range(repeats))

    # Equal work in turns, since a short run alone is likelier to fall in a quiet moment.
    small, large = survey(10**5), survey(10**6)
    turns = [(seconds_each(small, 10), seconds_each(large, 1)) for _ in range(3)]
    tenth, whole = np.min(turns, axis=0)
    return f"Spectral(512), {whole:.1f} s, which is {whole / tenth:.1f} times that of 100,000"


def rebuilds():
    def run(length):
        prior = jg.GP(jg.RBF(lengthscale=length), double_drop())
        readings = jg.Observations([[1.6, 0]], [[length, 0]], noise_variance=0.1)
        return prior.condition(readings).predict([1.0, 0.0])

    run(1.0)
    before = peak_gigabytes()
    seconds = timed(lambda: [run(length) for length in np.linspace(0.5, 2, 200)])
    grown = (peak_gigabytes() - before) * 1e3
    return f"200 models, {seconds * 5:.0f} ms each, peak grew {grown:.0f} MB"


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


CASES = (first_prediction, rebuilds, million_points, million_points_under_grad, million_readings)

if __name__ == "__main__":
    for case in CASES:
        if len(sys.argv) == 1:
            subprocess.run([sys.executable, "-m", "bench.scale", case.__name__], check=True)
        elif case.__name__ in sys.argv:
            print(f"{case.__name__}: {case()}; peak {peak_gigabytes():.2f} GB", flush=True)
