"""Settings for the tests and for the examples in docstrings."""

import gc
import os
from importlib.metadata import version

# Test processes share the cores, and BLAS threads that wait for each other would waste them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# This XLA's older code generator compiles in half the time. Later ones refuse the flag.
# Set XLA_FLAGS, even to nothing, to test with the default one.
if version("jaxlib").startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1",
    )

import jax
import matplotlib
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
# Source lines in compiled programs cost time, and no test reads them.
jax.config.update("jax_traceback_in_locations_limit", 0)
matplotlib.use("Agg")
# Tracing makes many short-lived objects, and each full collection walks all of JAX and SymPy.
gc.set_threshold(100_000, 50, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def compile_quickly_and_clean_up(request):
    # Compiling is most of the time of a small test. Modules with real work ask for optimised code.
    optimised = request.node.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not optimised)
    yield
    from matplotlib import pyplot

    pyplot.close("all")
    jax.clear_caches()


@pytest.fixture
def data():
    """The folder of real measurements, which the project does not ship."""
    if "JAXGP_DATA" not in os.environ:
        pytest.skip("set JAXGP_DATA to the folder of the measurements")
    return os.environ["JAXGP_DATA"]
