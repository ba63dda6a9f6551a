"""Compiles programs, and times them in turns so that a busy moment favours none."""

import dataclasses
import os
import platform
import time
from collections.abc import Callable
from importlib.metadata import version

import jax
import numpy as np

# A program is timed in this many rounds, unless it has used up its seconds before.
ROUNDS, SECONDS = 15, 2.5


@dataclasses.dataclass
class Program:
    # None where the program does not fit in memory.
    run: Callable | None
    compile_seconds: float | None = None
    peak_bytes: int | None = None
    result: object = None
    times: list = dataclasses.field(default_factory=list)

    @property
    def seconds(self):
        return min(self.times, default=None)


def memory_limit():
    device = jax.devices()[0].memory_stats() or {}
    host = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return 0.5 * device.get("bytes_limit", host)


def compiled(function, *arguments):
    """The peak is XLA's own plan for the program: arguments, temporaries and results."""
    start = time.perf_counter()
    # As leaves, since not every peer's pytree survives lowering.
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
    program = flat.lower(*leaves).compile()
    seconds, plan = time.perf_counter() - start, program.memory_analysis()
    peak = plan.temp_size_in_bytes + plan.argument_size_in_bytes + plan.output_size_in_bytes
    fits = peak < memory_limit()
    return Program((lambda: program(*leaves)) if fits else None, seconds, peak)


def time_in_turns(programs, rest=0.15):
    for _ in range(ROUNDS):
        for program in programs:
            if program.run and sum(program.times) < SECONDS:
                # BLAS threads spin for a while after a call, which would slow the next program.
                time.sleep(rest)
                start = time.perf_counter()
                program.result = jax.block_until_ready(program.run())
                program.times.append(time.perf_counter() - start)


def require_agreement(programs, what, tolerance=1e-6):
    ran = [program for program in programs if program.times]
    for other in ran[1:]:
        leaves = (jax.tree.leaves(program.result) for program in (ran[0], other))
        for ours, theirs in zip(*leaves, strict=True):
            if not np.max(abs(ours - theirs)) <= tolerance * np.max(abs(theirs)):
                raise SystemExit(f"The libraries disagree on {what}.")


def machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", *packages))
    device = jax.devices()[0].device_kind
    return f"Python {platform.python_version()}, {versions}; {device}, {os.cpu_count()} cores\n"


def rounded(number, digits=3):
    return f"{float(f'{number:.{digits}g}'):g}"


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_header(*names):
    print_row(*names)
    print("|" + "---|" * len(names))
