"""The likelihood as a function of the vector of unknowns."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxgp._arrays._derivatives import total
from jaxgp._fitting._starts import Survey
from jaxgp._fitting._unknowns import Unknowns, Values
from jaxgp._models._sources import Source, read_all
from jaxgp.solvers._interface import Adjustment, Checked, Solver, Summary

# Unknown noise enters a summary at this multiple of the data's mean square, far above any floor.
_NOISE_UNIT = 1e4


class Objective(eqx.Module):
    unknowns: Unknowns
    survey: Survey
    solver: Solver
    # One of the two. A summary made once serves while only `linear` parameters move the readings.
    data: tuple[Source, ...] | Summary
    anchor: dict[str, jax.Array]
    linear: tuple[str, ...] = eqx.field(static=True)
    # How many values there are.
    count: jax.Array

    def values(self, vector: jax.Array) -> Values:
        values = self.unknowns.values(vector)
        least = self.solver._relative_jitter()
        noise = jax.tree.map(lambda own, s: own + least * s, values.noise, self.survey.spread)
        return dataclasses.replace(values, noise=noise)

    def summary(self, values: Values, included: jax.Array) -> Summary:
        """Of the sets marked in `included`."""
        if isinstance(summary := self.data, tuple):
            readings, _ = read_all(summary, values.kernel, values.params)
            summary, _ = self.solver._summarise(values.kernel, readings)
        shift = jnp.array([values.params[name] - self.anchor[name] for name in self.linear], float)
        factors = (
            jnp.ones(1)
            if noise is None or size is None
            else jnp.ravel(noise / (_NOISE_UNIT * size))
            for noise, size in zip(values.noise, self.survey.size, strict=True)
        )
        return summary.adjusted(
            tuple(Adjustment(shift, factor, included[i]) for i, factor in enumerate(factors))
        )

    def log_likelihood(self, vector: jax.Array, included: jax.Array) -> jax.Array:
        values = self.values(vector)
        return self.summary(values, included).log_likelihood(values.kernel)[0]


@eqx.filter_jit
def in_noise_units(sources: tuple[Source, ...], survey: Survey) -> tuple[Source, ...]:
    def scaled(source: Source, size: jax.Array | None) -> Source:
        if size is None:
            return source
        noise = source.table.noise * _NOISE_UNIT * size.reshape(1, -1)
        return eqx.tree_at(lambda s: s.table.noise, source, noise)

    return tuple(map(scaled, sources, survey.size))


@eqx.filter_jit
def prepare(
    sources: tuple[Source, ...],
    unknowns: Unknowns,
    survey: Survey,
    solver: Solver,
    vector: jax.Array,
    linear: tuple[str, ...] | None,
) -> Checked:
    """The objective, with the solver's choices made at `vector`. `linear=None` keeps no summary."""
    values = unknowns.values(vector)
    readings, _ = read_all(sources, values.kernel, values.params, linear or ())
    solver = solver._settled(values.kernel, readings)
    summary, checks = solver._summarise(values.kernel, readings)
    count = total([r.present.sum(dtype=vector.dtype) for r in readings])
    data = () if linear is None else summary
    return Objective(unknowns, survey, solver, data, values.params, linear or (), count), checks
