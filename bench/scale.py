"""First use, large batches and large data, each in a new process.

    python -m bench.scale [CASE ...]

Memory is the peak resident size of that whole process. The magnetic survey needs `JAXGP_DATA`.
"""

import functools
import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import sympy as sp

import jaxgp as jg
from bench.jobs import curl_free, double_drop
from bench.released import released

jax.config.update("jax_enable_x64", True)


def timed(function):
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def survey(count, library=jg):
    X = np.random.default_rng(0).uniform(0, 3, (count, 3))
    return library.Observations(X, np.cos(X), noise_variance=0.01)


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


def spectral_sizes():
    """Conditioning on a million readings, compiled beforehand, beside the first release."""

    def conditioning(library, num):
        B = library.parametrize(library.operators.curl(sp.symbols("x y z")))
        prior, readings = library.GP(library.RBF(), B), survey(10**6, library)
        return functools.partial(prior.condition, readings, solver=library.Spectral(num))

    runs = [conditioning(released(), 512), conditioning(jg, 512), conditioning(jg, 2048)]
    before, small, large = np.min([[timed(run) for run in runs] for _ in range(2)], axis=0)
    return (
        f"Spectral(512) {small:.2f} s, {before / small:.1f} times as fast as the first release; "
        f"Spectral(2048) {large:.2f} s, {large / small:.1f} times as long"
    )


def high_orders():
    """The first variance of a derivative, after one that wakes the compiler."""
    (dt,) = jg.partials(sp.Symbol("t"))
    _, low, high = (timed(lambda n=n: jg.GP(jg.RBF(), dt**n).variance([0.0])) for n in (1, 2, 8))
    return f"order 8 takes {high:.2f} s, {high / low:.1f} times as long as order 2"


def magnetic_survey():
    if "JAXGP_DATA" not in os.environ:
        return "skipped"
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    import magnetic

    start, path = time.perf_counter(), Path(os.environ["JAXGP_DATA"], "dataSet14.mat")
    _, error = magnetic.fit_survey(path, jg.RBF(), magnetic.CURL_FREE, everything=True)
    return f"15,782 readings, RMSE {error:.4f}, {time.perf_counter() - start:.0f} s"


def rebuilds():
    def run(length):
        prior = jg.GP(jg.RBF(lengthscale=length), double_drop())
        readings = jg.Observations([[1.6, 0]], [[length, 0]], noise_variance=0.1)
        return prior.condition(readings).predict([1.0, 0.0])

    run(1.0)
    before = resident_megabytes()
    seconds = timed(lambda: [run(length) for length in np.linspace(0.5, 2, 200)])
    grown = resident_megabytes() - before
    return f"200 models, {seconds * 5:.0f} ms each, memory grew {grown:.0f} MB"


def resident_megabytes():
    """Now, since a leak could hide below the peak that compilation has left."""
    pages = Path("/proc/self/statm")
    if not pages.exists():
        return peak_gigabytes() * 1e3
    return int(pages.read_text().split()[1]) * resource.getpagesize() / 1e6


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


CASES = (first_prediction, rebuilds, high_orders, million_points, million_points_under_grad)
CASES += (million_readings, spectral_sizes, magnetic_survey)

if __name__ == "__main__":
    for case in CASES:
        if len(sys.argv) == 1:
            subprocess.run([sys.executable, "-m", "bench.scale", case.__name__], check=True)
        elif case.__name__ in sys.argv:
            print(f"{case.__name__}: {case()}; peak {peak_gigabytes():.2f} GB", flush=True)
