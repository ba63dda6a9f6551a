"""Observations joined to the field that they measure, and read as a solver needs them."""

import dataclasses
from collections.abc import Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._checks import Check, check_rows
from jaxgp._arrays._conversion import precision_advice
from jaxgp._bridge._geometry import Params
from jaxgp._covariance._matrices import Kernels, variances
from jaxgp._errors import InputError
from jaxgp._models._field import Field
from jaxgp._models._observations import Observations, Table
from jaxgp.solvers._interface import Readings, Solver

# How far, in rounding errors, a point that is meant to lie on a wall may be from it.
_NUDGE = 100


class Source(eqx.Module):
    """A table of measurements of a field."""

    field: Field
    table: Table

    def usable(self) -> Table:
        """The table with a row that is safe to evaluate in place of each one without values."""
        used = self.table.present.any(axis=1)

        def filled(array: jax.Array) -> jax.Array:
            stand_in = jnp.nan_to_num(array[jnp.argmax(used)], posinf=0, neginf=0)
            return jnp.where(jnp.expand_dims(used, range(1, array.ndim)), array, stand_in[None])

        X, weights = jax.tree.map(filled, (self.table.X, self.table.weights))
        return dataclasses.replace(self.table, X=X, weights=weights)

    def thinned(self, values: int) -> "Source":
        """About so many values, from rows spread evenly over those in use."""
        size = max(1, values // self.field.components)
        if len(self.table.Y) <= size:
            return self
        rank = jnp.cumsum(self.table.present.any(axis=1))
        # One row from each stratum, at an irrational offset: gridded data then leaves no pattern.
        whole, rest = jnp.divmod(rank[-1], size)
        edges = jnp.arange(size + 1) * whole + jnp.arange(size + 1) * rest // size
        offsets = np.arange(size) * (np.sqrt(5) - 1) / 2 % 1 * jnp.diff(edges)
        rows = jnp.searchsorted(rank, edges[:-1] + offsets.astype(rank.dtype) + 1)
        table = jax.tree.map(lambda array: array[rows], self.table)
        Y = jnp.where(jnp.diff(edges)[:, None] > 0, table.Y, jnp.nan)
        return Source(self.field, dataclasses.replace(table, Y=Y))

    def read(
        self, kernels: Kernels, params: Params, shifted: tuple[str, ...] = ()
    ) -> tuple[Readings, list[Check]]:
        """The readings, with the mean's slopes in the parameters `shifted`."""
        table, present = self.usable(), self.table.present

        def mean_for(shift: jax.Array) -> jax.Array:
            moved = {name: params[name] + shift[i] for i, name in enumerate(shifted)}
            return self.field.mean_at({**params, **moved}, table.X, table.weights).T

        no_shift = jnp.zeros(len(shifted))
        mean = mean_for(no_shift)
        slopes = jax.jacfwd(mean_for)(no_shift) if shifted else jnp.zeros((*mean.shape, 0))
        at = self.field.at(params, table.X, table.weights)
        variance = variances(*jax.lax.stop_gradient((kernels, at))).T
        residual = jnp.where(present, table.Y - mean, 0)
        # An exact value where the prior has no freedom adds nothing, or contradicts it.
        settled = (
            present
            & (table.noise == 0)
            & (at.vanish(params, self.field.geometry).T | (variance == 0))
        )
        tolerance = _tolerance(*jax.lax.stop_gradient((self.field, table, kernels, params, mean)))
        checks = [
            *self.table.checks(),
            *self.field.check_signs(params),
            check_rows(present & ~jnp.isfinite(mean + variance), _NOT_FINITE + precision_advice()),
            check_rows(settled & (abs(residual) > tolerance), _RULED_OUT),
        ]
        present &= ~settled
        noise = jnp.where(present, table.noise, 1)
        return Readings(at, jnp.where(present, residual, 0), noise, present, slopes), checks


_NOT_FINITE = (
    "The prior's mean or variance is not finite at row {0} of the observations. The operator, the "
    "mean or the kernel is singular there, or overflows outside the wall. Remove the row, or write "
    "the model without the singularity."
)
_RULED_OUT = (
    "The prior rules out the noise-free observation in row {0}: its variance there is zero, as on "
    "a wall, and the value differs from its mean. Give the value a noise_variance, remove it, or "
    "carry the boundary value in the prior's mean."
)


def _tolerance(
    field: Field, table: Table, kernels: Kernels, params: Params, mean: jax.Array
) -> jax.Array:
    """How far `(n, l)` a value may be from the mean through rounding alone."""
    eps = jnp.finfo(table.X.dtype).eps
    sizes = abs(table.X).max(axis=tuple(range(table.X.ndim - 1)))
    # Unequal steps, so that the nudge runs along no wall.
    step = _NUDGE * eps * sizes * np.sqrt(np.arange(1, field.dimension + 1, dtype=sizes.dtype))
    X = table.X + jnp.broadcast_to(step, table.X.shape)
    moved = abs(field.mean_at(params, X, table.weights).T - mean)
    deviation = jnp.sqrt(variances(kernels, field.at(params, X, table.weights))).T
    largest = jnp.where(table.present, abs(table.Y), 0).max()
    return jnp.nan_to_num(moved + deviation) + jnp.sqrt(eps) * largest


def measured_fields(field: Field, observations: Iterable[Observations]) -> tuple[Field, ...]:
    """The field that each set of observations measures."""
    fields = []
    for given in observations:
        if not isinstance(given, Observations):
            raise InputError(
                f"Expected Observations, not {type(given).__name__}. Wrap arrays as "
                "Observations(X, Y), and pass several sets one after another, or as *sets."
            )
        fields.append(field if given._operator is None else field.pushed(given._operator))
    return tuple(fields)


def as_sources(
    fields: Iterable[Field], observations: Iterable[Observations], solver: Solver
) -> dict[int, Source]:
    """The sets that have rows, by their position, laid out for the solver."""
    pairs = zip(fields, observations, strict=True)
    tables = [(field, given._table(field.coords, field.components)) for field, given in pairs]
    solver._admit(sum(table.Y.size for _, table in tables))
    sources = (Source(field, solver._spread(table)) for field, table in tables)
    return {position: source for position, source in enumerate(sources) if source.table.Y.size}


def read_all(
    sources: Iterable[Source], kernels: Kernels, params: Params, shifted: tuple[str, ...] = ()
) -> tuple[tuple[Readings, ...], list[Check]]:
    results = [source.read(kernels, params, shifted) for source in sources]
    return tuple(r for r, _ in results), [check for _, checks in results for check in checks]
