"""A scan of the equation's parameters, in which the likelihood has many narrow optima."""

from typing import Any

import numpy as np

from jaxgp._arrays._conversion import float_type
from jaxgp._arrays._host import map_rows, xp
from jaxgp._covariance._matrices import kernel_signs
from jaxgp._fitting._objective import Objective

_LOG_FACTORS = np.linspace(-np.log(4), np.log(4), 25)


def scanned(objective: Objective, starts: Any) -> Any:
    """The starts `(count, p)`, with each parameter of the kernels at its best multiple."""
    unknowns = objective.unknowns
    names = kernel_signs(unknowns.given.kernel)
    entries = np.flatnonzero(unknowns.mask(lambda r: r.kind == "parameter" and r.name in names))
    is_log = unknowns.mask(lambda role: role.sign)[None, None]
    logs = _interleaved(len(starts))[..., None]

    def best(vectors: Any) -> Any:
        values = map_rows(lambda v: objective.log_likelihood(v, objective.every_set)[0], vectors)
        return xp.take(vectors, xp.where(xp.isfinite(values), values, -np.inf).argmax(), axis=0)

    for turn in range(len(entries)):
        # A damping that is scanned at the wrong frequency runs off, so starts differ in the order.
        chosen = np.resize(np.roll(entries, -turn), len(starts))
        moves = logs * np.eye(starts.shape[1], dtype=float_type())[chosen, None]
        tried = xp.where(is_log, starts[:, None] + moves, starts[:, None] * np.exp(moves))
        starts = map_rows(best, tried)
    return starts


def _interleaved(count: int) -> np.ndarray:
    """`(count, 25)` log factors. The last start's include 0, and the others' fill its gaps.

    Over many cycles of a wave, the optimum of its frequency is narrower than one start's gaps.
    """
    shares = (np.arange(1, count + 1) / count + 0.5) % 1 - 0.5
    gap = _LOG_FACTORS[1] - _LOG_FACTORS[0]
    return (_LOG_FACTORS[None] + gap * shares[:, None]).astype(float_type())
