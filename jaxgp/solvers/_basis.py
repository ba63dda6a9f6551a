"""Sine functions on a box, and the choice of a box that suits the kernels."""

import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._checks import Check, check_rows
from jaxgp._arrays._derivatives import Point
from jaxgp._covariance._matrices import Kernels, per_latent
from jaxgp._errors import InputError
from jaxgp.kernels import Kernel

# Paddings to try, in lengthscales.
_PADDINGS = np.geomspace(1, 16, 17)
# The least padding, as a share of the data's extent: room to predict just outside the data.
_LEAST_PADDING = 0.1
# The share of the kernel or of its spectrum that may be cut off without a warning.
_TOLERATED = 0.1
# More at a prediction, which may lie a little outside the readings.
_TOLERATED_BEYOND_DATA = 0.25


@functools.cache
def _candidates(num: int, dimension: int) -> np.ndarray:
    """Every mode that can be among the lowest `num`: those with at most `num` modes below them."""
    modes = np.arange(1, num + 1, dtype=np.int32)[:, None]
    for _ in range(dimension - 1):
        room = num // modes.prod(axis=1)
        last = np.concatenate([np.arange(1, top + 1, dtype=np.int32) for top in room])
        modes = np.column_stack([np.repeat(modes, room, axis=0), last])
    return modes


def summands(kernels: Kernels, dimension: int) -> list[Kernel]:
    """The terms of all kernels, once each is known to have a spectral density."""
    dims = tuple(range(dimension))
    terms = [term for kernel in jax.tree.leaves(kernels, _is_kernel) for term in kernel._summands()]
    for term in terms:
        if sorted(term._density_dims(dims)) != list(dims):
            names = " * ".join(type(part).__name__ for part, _ in term._parts(dims))
            raise InputError(
                f"Spectral needs a spectral density in every coordinate, which {names} does not "
                "have. Use RBF or Matern with no active_dims, or the Cholesky solver."
            )
    return terms


def _is_kernel(value: object) -> bool:
    return isinstance(value, Kernel)


def _lengthscales(terms: list[Kernel], dimension: int) -> jax.Array:
    """`(terms, d)`."""
    lengths = jnp.zeros((len(terms), dimension))
    for row, term in enumerate(terms):
        for part, dims in term._parts(tuple(range(dimension))):
            if hasattr(part, "lengthscale"):
                lengths = lengths.at[row, np.array(dims)].set(part.lengthscale)
    return lengths


def _stepped(values: jax.Array, units: jax.Array) -> jax.Array:
    """Round to eight steps an octave, so that a small change of the kernel moves no box."""
    return units * 2 ** (jnp.round(8 * jnp.log2(values / units)) / 8)


class Basis(eqx.Module):
    """The orthonormal products of `sin(π mode (x - lower) / (upper - lower))`."""

    lower: jax.Array
    upper: jax.Array
    # (num, d), whole numbers from 1, as floats: `jax.grad` then takes a whole posterior.
    modes: jax.Array

    @classmethod
    def on_box(cls, lower: jax.Array, upper: jax.Array, lengths: jax.Array, num: int) -> "Basis":
        """The `num` modes of lowest frequency, measured in these lengthscales."""
        candidates = jnp.asarray(_candidates(num, len(lower)))
        rates = lengths / (upper - lower)
        # Unequal weights break the ties of a symmetric box the same way in any units.
        rates *= 1 + 1e-4 * jnp.sqrt(jnp.arange(2.0, len(lower) + 2))
        lowest = jax.lax.top_k(-jnp.sum((candidates * rates[None]) ** 2, axis=1), num)[1]
        return cls(lower, upper, candidates[lowest].astype(lower.dtype))

    @classmethod
    def suited(
        cls, kernels: Kernels, span: jax.Array, bounds: jax.Array | None, num: int
    ) -> "Basis":
        """A basis for data that fill `span` `(2, d)`, on `bounds` `(2, d)` if those are given."""
        kernels = jax.tree.map(lambda a: jax.lax.stop_gradient(a), kernels)
        terms = summands(kernels, span.shape[1])
        lengths = _lengthscales(terms, span.shape[1])
        extent = span[1] - span[0]
        units = jnp.where(extent > 0, extent, lengths.max(axis=0))
        shortest, longest = (_stepped(v, units) for v in (lengths.min(axis=0), lengths.max(axis=0)))
        if bounds is not None:
            return cls.on_box(bounds[0], bounds[1], shortest, num)

        def padded(factor: jax.Array) -> Basis:
            padding = jnp.maximum(factor * longest, _LEAST_PADDING * extent)
            return cls.on_box(span[0] - padding, span[1] + padding, shortest, num)

        # A wider box distorts the kernel less at its faces, but spreads the functions thinner.
        options = jax.vmap(padded)(jnp.asarray(_PADDINGS, span.dtype))
        errors = jax.vmap(lambda basis: jnp.maximum(*basis.log_errors(kernels, span)))(options)
        return jax.tree.map(lambda a: a[jnp.argmin(errors)], options)

    def _frequencies(self) -> jax.Array:
        return math.pi * self.modes / (self.upper - self.lower)[None]

    def __call__(self, point: Point) -> jax.Array:
        """The functions `(num, n)` at points `(n,)`."""
        width = self.upper - self.lower
        values = jnp.sqrt(jnp.prod(2 / width))
        for axis, coordinate in enumerate(point):
            angle = math.pi * (coordinate - self.lower[axis]) / width[axis]
            values = values * jnp.sin(self.modes[:, axis, None] * angle[None])
        return values

    def deviations(self, kernels: Kernels, latents: int) -> jax.Array:
        """The prior deviation of each function's weight, `(latents * num,)`."""
        frequency = tuple(jnp.unstack(self._frequencies(), axis=1))
        shape = frequency[0].shape

        def of_kernel(kernel: Kernel) -> jax.Array:
            logs = [jnp.broadcast_to(k._log_density(frequency), shape) for k in kernel._summands()]
            # Halving the logarithm keeps the slope finite where the density underflows.
            return jnp.exp(jax.nn.logsumexp(jnp.stack(logs), axis=0) / 2)

        return jnp.concatenate([of_kernel(kernel) for kernel in per_latent(kernels, latents)])

    def log_errors(self, kernels: Kernels, span: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The logs of the spectrum at the cut-off, and of the variance that the faces cancel."""
        origin = tuple(jnp.zeros(len(self.lower)))
        # Along each axis, the lowest frequency that the basis lacks.
        beyond = tuple(jnp.diag(math.pi * (self.modes.max(axis=0) + 1) / (self.upper - self.lower)))
        terms = summands(kernels, len(origin))
        cut = [term._log_density(beyond).max() - term._log_density(origin) for term in terms]
        return jnp.max(jnp.stack(cut)), jnp.log(self._cancelled(kernels, span[0], span[1]))

    def _cancelled(self, kernels: Kernels, low: jax.Array, high: jax.Array) -> jax.Array:
        """The most that a point between these corners correlates with its image in a face."""
        origin = tuple(jnp.zeros(len(self.lower)))
        mirror = tuple(jnp.diag(2 * jnp.minimum(low - self.lower, self.upper - high)))
        correlations = [
            jax.vmap(term._pair, (0, None))(mirror, origin) / term._pair(origin, origin)
            for term in summands(kernels, len(origin))
        ]
        return jnp.max(jnp.stack(correlations))

    def check_fit(self, kernels: Kernels, span: jax.Array) -> list[Check]:
        """Warnings for a basis that does not represent the kernels on `span`."""
        cut, reflected = (jnp.exp(error) for error in self.log_errors(kernels, span))
        few = (
            f"Spectral({len(self.modes)}) has too few functions for this lengthscale: it cuts the "
            "spectrum off at {0:.0%} of its peak. Raise num, or narrow the bounds."
        )
        tight = (
            "Spectral's box has too little padding for this lengthscale: its faces cancel {0:.0%} "
            "of the variance at the outermost reading. Widen the bounds to two lengthscales or "
            "more beyond the data, and raise num."
        )
        return [
            Check(cut > _TOLERATED, few, (cut,), UserWarning),
            Check(reflected > _TOLERATED, tight, (reflected,), UserWarning),
        ]

    def check_clearance(self, kernels: Kernels, X: jax.Array) -> Check:
        """A warning for points `(n, d)` so near a face that their error bars shrink."""
        kernels, X = jax.lax.stop_gradient((kernels, X))
        cancelled = self._cancelled(kernels, X.min(0, initial=np.inf), X.max(0, initial=-np.inf))
        message = (
            "X comes so near a face of Spectral's box that {0:.0%} of the variance is cancelled "
            "there, and error bars are too narrow. Pass bounds with two lengthscales to spare."
        )
        return Check(cancelled > _TOLERATED_BEYOND_DATA, message, (cancelled,), UserWarning)

    def check_inside(self, X: jax.Array) -> Check:
        """Whether the points `(n, ..., d)` lie in the box."""
        lower, upper = (jnp.broadcast_to(face, X.shape) for face in (self.lower, self.upper))
        message = (
            "Row {0} of X lies outside Spectral's box, from {1} to {2}. Pass "
            "bounds=[(low, high), ...] that hold every point, with two lengthscales to spare."
        )
        row = check_rows((lower > X) | (upper < X), message)
        return Check(row.failed, message, (*row.details, self.lower, self.upper))
