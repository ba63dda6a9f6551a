"""Times `load` on small files that ask for much work, under a cap of 4 GB.

    python -m bench.load

The exit status is 1 if a file takes more than 2 s to load or to be refused.
"""

import pathlib
import resource
import sys
import tempfile
import time

import jax

import jaxgp as jg
from tests.storage.costly import FILES

MOST_SECONDS, MOST_BYTES = 2, 4 * 10**9


def measure(path: pathlib.Path) -> tuple[float, str]:
    jax.clear_caches()
    start = time.perf_counter()
    try:
        jg.load(path)
        outcome = "loads"
    except jg.JaxGPError:
        outcome = "refused"
    return time.perf_counter() - start, outcome


def main() -> int:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    jax.config.update("jax_enable_x64", True)
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "file")
        for name, (build, _) in FILES.items():
            path.write_bytes(build())
            seconds, outcome = measure(path)
            slowest = max(slowest, seconds)
            print(f"{name:36}{seconds:7.3f}s  {outcome}")
    return int(slowest > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
