"""An averaged posterior that serves the grid and every panel with the same compiled code."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgp._models._averaged import Averaged

_BLOCK = 1024


class Blockwise(Averaged):
    """It takes points `(n, d)` in blocks of one size, since each new size compiles for seconds."""

    @classmethod
    def of(cls, averaged: Averaged) -> "Blockwise":
        return cls(*(getattr(averaged, field.name) for field in dataclasses.fields(averaged)))

    def mean(self, X: Any) -> Any:
        return _in_blocks(super().mean, X)

    def predict(self, X: Any) -> Any:
        return tuple(_in_blocks(super().predict, X))


def _in_blocks(function: Callable[[np.ndarray], Any], X: np.ndarray) -> np.ndarray:
    padded = np.pad(X, [(0, -len(X) % _BLOCK), (0, 0)], "edge")
    results = [np.asarray(function(block)) for block in padded.reshape(-1, _BLOCK, X.shape[1])]
    return np.concatenate(results, axis=-2)[..., : len(X), :]
