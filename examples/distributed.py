"""Fit and condition on readings that are spread over several processes, by `jax.distributed`.

    python examples/distributed.py

starts two processes on this machine. On a cluster, run one on each machine instead:

    python examples/distributed.py --coordinator HOST:PORT --processes 8 --rank RANK
"""

import argparse
import json
import socket
import subprocess
import sys

import jax
import numpy as np
import sympy as sp

import jaxgp as jg

jax.config.update("jax_enable_x64", True)


def own_rows(rank):
    """Stands in for reading this process's own file. The numbers of rows differ."""
    rng = np.random.default_rng(rank)
    X = rng.uniform(0, 4, (3001 + 1500 * rank, 2))
    a, b = X.T
    flow = np.stack([np.sin(2 * a) * np.cos(2 * b), -np.cos(2 * a) * np.sin(2 * b)], axis=1)
    return X, flow + 0.1 * rng.normal(size=X.shape)


def analyse(X, Y, mesh):
    B = jg.parametrize(jg.operators.divergence(sp.symbols("x y")))
    prior, solver = jg.GP(jg.RBF(), B), jg.Spectral(144, mesh=mesh)
    readings = jg.Observations(X, Y, noise_variance=0.01)
    mean, variance = prior.condition(readings, solver=solver).predict([1.0, 2.0])
    result = jg.fit(prior, jg.Observations(X, Y), solver=solver, restarts=0)
    return {
        "mean": mean.tolist(),
        "variance": variance.tolist(),
        "log likelihood": float(prior.log_marginal_likelihood(readings, solver=solver)),
        "fitted log likelihood": float(result.log_marginal_likelihood),
    }


def work(coordinator, processes, rank):
    jax.distributed.initialize(coordinator, processes, rank, coordinator_bind_address=coordinator)
    summary = analyse(*own_rows(rank), jax.sharding.Mesh(jax.devices(), ["rows"]))
    # Every process now holds the whole posterior.
    if rank == 0:
        print(json.dumps(summary))


def start_here(processes):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        coordinator = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, __file__, f"--coordinator={coordinator}", f"--processes={processes}"]
    workers = [subprocess.Popen([*command, f"--rank={rank}"]) for rank in range(processes)]
    try:
        sys.exit(any(worker.wait() for worker in workers))
    finally:
        for worker in workers:
            worker.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coordinator", help="the address of the process of rank 0")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--rank", type=int, default=0)
    options = parser.parse_args()
    if options.coordinator:
        work(options.coordinator, options.processes, options.rank)
    else:
        start_here(options.processes)
