"""Times every algebra case from a cold cache, beside Singular where that is installed.

    python -m bench.algebra [--singular-seconds N] [WORD ...]

Words select the cases whose names hold one. Each case runs in a process of its own, forked after
the imports. The exit status is 1 if a case misses its time or disagrees with Singular.
"""

import argparse
import concurrent.futures
import multiprocessing
import shutil
import sys
import time

import sympy as sp

from bench import algebra_singular
from tests.algebra import cases

REFERENCE_SECONDS, FURTHER_SECONDS, COSTLY_SECONDS = 1, 5, 2
CASES = [*cases.ALL, *cases.COSTLY]


def measure(index: int):
    sp.core.cache.clear_cache()
    start = time.perf_counter()
    verdict, B = CASES[index].solve()
    return time.perf_counter() - start, verdict, B


def measure_cold(index: int):
    context = multiprocessing.get_context("fork")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as pool:
        return pool.submit(measure, index).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--singular-seconds", type=float, default=10, help="0 leaves Singular out")
    options = parser.parse_args()
    chosen = [
        index
        for index, case in enumerate(CASES)
        if not options.words or any(word in case.name for word in options.words)
    ]
    # All timing comes first, since comparing fills the caches that later processes would inherit.
    results = [measure_cold(index) for index in chosen]
    use_singular = options.singular_seconds > 0 and shutil.which("Singular")

    print(f"{'case':42}{'B':>8}{'jaxgp':>9}{'Singular':>10}  comparison")
    failures = 0
    for index, (seconds, verdict, B) in zip(chosen, results, strict=True):
        case = CASES[index]
        peer = algebra_singular.Result(None, "not run")
        # Singular has no fallbacks to compare those of the costly cases with.
        if use_singular and case not in cases.COSTLY:
            peer = algebra_singular.compare(case, verdict, B, options.singular_seconds)
        allowed = REFERENCE_SECONDS if case in cases.REFERENCE else FURTHER_SECONDS
        allowed = COSTLY_SECONDS if case in cases.COSTLY else allowed
        failures += seconds > allowed or peer.outcome == algebra_singular.DISAGREES
        peer_time = "" if peer.seconds is None else f"{peer.seconds:.4f}s"
        note = f", over {allowed} s" if seconds > allowed else ""
        shape = "×".join(map(str, B.shape))
        print(f"{case.name:42}{shape:>8}{seconds:8.3f}s{peer_time:>10}  {peer.outcome}{note}")
    print(f"{len(chosen)} cases, {failures} failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
