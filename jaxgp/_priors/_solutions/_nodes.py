"""Frequencies and weights that stand in for the spectrum of a stationary process on a face."""

import functools
import math

import numpy as np
from scipy import special

# An RBF's nodes spread this much wider than its spectrum, so that its tail is resolved too.
_SPREAD = 1.5
# The frequency, in inverse lengthscales, below which most of a spectrum lies.
_BULK = 2.0


@functools.lru_cache(maxsize=64)
def nodes(dimension: int, count: int, nu: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies `(count, dimension)` for unit lengthscale, and log weights `(count,)`.

    `nu` is a Matérn kernel's, or None for the RBF. A node also stands for its negative.
    """
    if dimension == 0:
        return np.zeros((1, 0)), np.zeros(1)
    steps = np.arange(count) + 0.5
    if nu is None:
        squared = _SPREAD**2 * 2 * special.gammaincinv(dimension / 2, steps / count)
        log_weights = -squared * (1 - _SPREAD**-2) / 2
    else:
        # Quantiles of the spectrum for nu = 1, whose tail is heavy enough for any smoother one.
        share = (steps / count) ** (2 / dimension)
        squared = 2 * share / (1 - share)
        log_weights = (1 + dimension / 2) * np.log1p(squared / 2)
        log_weights -= (nu + dimension / 2) * np.log1p(squared / (2 * nu))
    frequencies = np.sqrt(squared)[:, None] * _directions(dimension, steps)
    return frequencies, log_weights - special.logsumexp(log_weights)


def _directions(dimension: int, steps: np.ndarray) -> np.ndarray:
    """Unit vectors, of which any run covers the lines through the origin evenly."""
    if dimension == 1:
        return np.ones((len(steps), 1))
    if dimension == 2:
        angle = np.pi * steps / _golden_ratio(1)
        return np.stack([np.cos(angle), np.sin(angle)], axis=1)
    if dimension == 3:
        height, azimuth = steps / _golden_ratio(2) % 1, 2 * np.pi * steps / _golden_ratio(2) ** 2
        across = np.sqrt(1 - height**2)
        return np.stack([across * np.cos(azimuth), across * np.sin(azimuth), height], axis=1)
    strides = _golden_ratio(dimension) ** -np.arange(1.0, dimension + 1)
    normal = special.ndtri(np.outer(steps, strides) % 1)
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _golden_ratio(dimension: int) -> float:
    """The root of `x**(dimension + 1) = x + 1`, whose powers step evenly through a cube."""
    return float(np.roots([1, *[0] * (dimension - 1), -1, -1]).real.max())


def resolved_size(dimension: int, count: int, nu: float | None) -> float:
    """The size of the largest face that the nodes resolve, as a product of lengthscales across.

    A face of width `w` has an independent wave every `2π/w` in frequency. The bulk of the spectrum
    must hold two nodes for each.
    """
    frequencies, _ = nodes(dimension, count, nu)
    # With their negatives, the nodes in the bulk are twice as many.
    in_bulk = np.sum(np.linalg.norm(frequencies, axis=1) <= _BULK)
    volume = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1) * _BULK**dimension
    return float(max(in_bulk, 1) * (2 * math.pi) ** dimension / volume)
