"""Time jaxgp, tinygp, GPJax and the machine's floors in one run: `python -m bench`."""

import argparse
import os
import platform
from importlib.metadata import version

import jax

jax.config.update("jax_enable_x64", True)

from bench import floors  # noqa: E402
from bench.jobs import HYPERPARAMETERS, JOBS, Jaxgp, make_data  # noqa: E402
from bench.measure import Program, compiled, require_agreement, time_in_turns  # noqa: E402
from bench.peers import Gpjax, Tinygp  # noqa: E402

HEADER = """\
| Job | Task | jaxgp | tinygp | GPJax | Floor | Compile (s) | Peak (GB) |
|---|---|---|---|---|---|---|---|"""


def row(job, task, programs, floor):
    ours, *peers = programs

    def cell(program, inverted=False):
        if program.seconds is None:
            return "no room"
        if ours.seconds is None:
            return f"{program.seconds:.3g} s"
        ratio = ours.seconds / program.seconds
        return f"{ratio:.2f}" if inverted else f"{float(f'{1 / ratio:.3g}'):g}×"

    def each(field, unit):
        values = (getattr(program, field) for program in programs)
        return " / ".join("-" if v is None else f"{float(f'{v / unit:.2g}'):g}" for v in values)

    seconds = "no room" if ours.seconds is None else f"{ours.seconds:.3g} s"
    cells = [job, task, seconds, *([*map(cell, peers)] or ["", ""])]
    cells += [cell(floor, True) if ours.seconds else "", each("compile_seconds", 1)]
    print("| " + " | ".join([*cells, each("peak_bytes", 1e9)]) + " |", flush=True)


def compare(name, scale):
    job, label = JOBS[name], f"{name}, {JOBS[name].readings * scale:,}"
    data, theta = make_data(job, scale), jax.tree.map(jax.numpy.asarray, HYPERPARAMETERS)
    libraries = [kind(job) for kind in (Jaxgp, Tinygp, Gpjax)]

    def measure(task, programs, floor, also=()):
        least = floor(data) if programs[0].run else Program(None)
        time_in_turns([*programs, least, *also])
        require_agreement([*programs, *also], f"the {task} of {label}")
        row(label, task, programs, least)

    gradients = [jax.value_and_grad(library.likelihood) for library in libraries]
    programs = [compiled(gradient, theta, data.X, data.Y) for gradient in gradients]
    measure("likelihood and gradient", programs, floors.factor_and_invert)

    conditioning = [compiled(library.condition, theta, data.X, data.Y) for library in libraries]
    cached = [program.run and jax.block_until_ready(program.run()) for program in conditioning]

    def predictions(method, X):
        return [
            Program(None) if state is None else compiled(getattr(library, method), state, X)
            for library, state in zip(libraries, cached, strict=True)
        ]

    means = predictions("mean", data.for_mean)
    singly = cached[:1] if means[0].run else []
    singly = [compiled(jax.vmap(libraries[0].mean, (None, 0)), s, data.for_mean) for s in singly]
    measure("mean", means, floors.one_exp_per_pair, singly)
    for program in singly:
        row(label, "mean by `vmap`", [program], means[0])
    measure("variance", predictions("variance", data.for_variance), floors.triangular_solve)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument(
        "--scales", nargs="+", type=int, choices=[1, 10], default=[1, 10], help="times the readings"
    )
    options = parser.parse_args()
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "tinygp", "gpjax"))
    device = jax.devices()[0].device_kind
    print(f"Python {platform.python_version()}, {packages}; {device}, {os.cpu_count()} cores\n")
    print(HEADER)
    for scale in options.scales:
        for name in options.jobs:
            compare(name, scale)
            jax.clear_caches()
