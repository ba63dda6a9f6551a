"""Starting points and step sizes, scaled to the data so that units and origin do not matter."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._conversion import matmul
from jaxgp._covariance._matrices import variances
from jaxgp._fitting._unknowns import Role, Unknowns, Values
from jaxgp._models._sources import Source, read_all
from jaxgp.solvers._interface import Adjustment, Readings

# The noise variance of successive starts, as a share of the data's variance.
_NOISE_SHARES = (0.03, 0.003, 0.1)


class Survey(eqx.Module):
    # (restarts + 1, p). The last one holds the given values.
    starts: jax.Array
    # (p,): how far each entry must move to change the model about as much as any other.
    scale: jax.Array
    # Per set, like `Values.noise`: the variance of the residuals, and their mean square.
    spread: tuple[jax.Array | None, ...]
    size: tuple[jax.Array | None, ...]


@eqx.filter_jit
def survey(
    sources: tuple[Source, ...],
    unknowns: Unknowns,
    is_data: jax.Array,
    linear: tuple[str, ...],
    restarts: int,
) -> Survey:
    """Look at the data. `linear` names the parameters in which the mean is linear."""
    given = unknowns.given
    readings, _ = read_all(sources, given.kernel, given.params, linear)
    shift = _least_squares(readings, is_data)
    readings = tuple(r.adjusted(Adjustment(shift, jnp.ones(1), jnp.array(True))) for r in readings)
    spread, size = zip(*map(_noise_scales, readings, given.noise), strict=True)

    params = given.params | {name: given.params[name] + shift[i] for i, name in enumerate(linear)}
    fitted_mean = unknowns.vector(Values(given.kernel, params, spread))
    as_given = unknowns.vector(dataclasses.replace(given, noise=spread))
    # A parameter declared positive keeps its given value where least squares disagrees.
    centre = jnp.where(jnp.isfinite(fitted_mean), fitted_mean, as_given)
    extent = _extent(readings)
    is_noise = unknowns.mask(lambda role: role.kind == "noise")
    count = max(restarts, 1)
    shares = np.log(np.resize(_NOISE_SHARES, count))[:, None] * is_noise
    starts = _vary_lengthscales(unknowns, centre, extent, readings, count) + shares
    starts = jax.vmap(lambda start: _scale_variances(unknowns, start, readings, is_data))(starts)
    scale = _step_scale(unknowns, starts[0], sources, extent)
    starts = jnp.concatenate([starts[:restarts], (as_given + shares[0])[None]])
    return Survey(starts, scale, spread, size)


def _average(values: jax.Array, present: jax.Array, axis: int | None = 0) -> jax.Array:
    return jnp.where(present, values, 0).sum(axis) / jnp.maximum(present.sum(axis), 1)


def _first_positive(*candidates: jax.Array | float) -> jax.Array:
    result = jnp.asarray(candidates[-1])
    for candidate in reversed(candidates[:-1]):
        result = jnp.where((candidate > 0) & jnp.isfinite(candidate), candidate, result)
    return result


def _centred(readings: Readings) -> jax.Array:
    return readings.residual - _average(readings.residual, readings.present)[None]


def _least_squares(readings: tuple[Readings, ...], is_data: jax.Array) -> jax.Array:
    if readings[0].slopes.shape[2] == 0:
        return jnp.zeros(0)
    rows = []
    for r, counts in zip(readings, is_data, strict=True):
        weight = counts / jnp.sqrt(
            _first_positive(_average(_centred(r) ** 2, r.present, None), 1.0)
        )
        both = jnp.concatenate([r.slopes, r.residual[..., None]], axis=2)
        rows.append(jnp.where(r.present[..., None], weight * both, 0).reshape(r.present.size, -1))
    slopes, residual = jnp.split(jnp.concatenate(rows), [rows[0].shape[1] - 1], axis=1)
    norms = _first_positive(jnp.linalg.norm(slopes, axis=0), 1.0)
    return matmul(jnp.linalg.pinv(slopes / norms[None]), residual)[:, 0] / norms


def _noise_scales(readings: Readings, noise: jax.Array | None) -> tuple[jax.Array | None, ...]:
    if noise is None:
        return None, None
    axis = 0 if noise.ndim else None
    size = _average(readings.residual**2, readings.present, axis)
    size = _first_positive(size, size.max(), 1.0)
    spread = _average(_centred(readings) ** 2, readings.present, axis)
    # Constant data has a spread of mere rounding.
    return jnp.where(spread > 100 * jnp.finfo(size.dtype).eps ** 2 * size, spread, size), size


def _extent(readings: tuple[Readings, ...]) -> jax.Array:
    """Per coordinate, the width of a uniform layout with the deviation of the points."""
    points, used = [], []
    for r in readings:
        points.append(jnp.stack([x.ravel() for x in r.at.points], axis=1))
        used.append(jnp.repeat(r.present.any(axis=1), len(points[-1]) // len(r.present)))
    X, present = jnp.concatenate(points), jnp.concatenate(used)[:, None]
    X -= X[jnp.argmax(present)][None]
    return jnp.sqrt(12 * _average((X - _average(X, present)[None]) ** 2, present))


def _own_extent(role: Role, position: int, extent: jax.Array) -> jax.Array:
    """The extent that one entry of a lengthscale or period is measured against; 0 if none."""
    if role.shape == (len(role.dims),):
        return extent[role.dims[position]]
    own = extent[np.array(role.dims)]
    return jnp.sqrt(_average(own**2, own > 0))


def _vary_lengthscales(
    unknowns: Unknowns,
    centre: jax.Array,
    extent: jax.Array,
    readings: tuple[Readings, ...],
    count: int,
) -> jax.Array:
    """Lengthscales spread evenly, in the logarithm, from the points' spacing to their extent."""
    rows = sum(r.present.any(axis=1).sum() for r in readings)
    starts = jnp.tile(centre[None], (count, 1))
    kinds = ("lengthscale", "angle")
    chosen = [(i, *entry) for i, entry in enumerate(unknowns.entries) if entry[0].kind in kinds]
    for (entry, role, position), share in zip(chosen, _shares(count, len(chosen)).T, strict=True):
        longest = np.pi if role.kind == "angle" else _own_extent(role, position, extent)
        spacing = jnp.minimum(jnp.maximum(rows, 1) ** (-1 / len(role.dims)) / 2, 0.1)
        logs = jnp.log(longest) + share * jnp.log(spacing)
        starts = starts.at[:, entry].set(jnp.where(longest > 0, logs, centre[entry]))
    return starts


def _shares(count: int, size: int) -> np.ndarray:
    """`(count, size)` numbers around [0, 1]: a common level per start, and a scatter about it."""
    index = np.arange(count)[:, None]
    level = (0.5 + index * (np.sqrt(5) - 1) / 2) % 1
    # Irrational steps fill the cube evenly, and part equal kernels that would climb alike.
    steps = np.sqrt(np.arange(size) * 4.0 + 2)[None] * np.pi
    scatter = (0.5 + index * steps) % 1 - 0.5
    return level if size == 1 else 0.2 + 0.6 * level + 0.9 * scatter


def _scale_variances(
    unknowns: Unknowns, start: jax.Array, readings: tuple[Readings, ...], is_data: jax.Array
) -> jax.Array:
    """Give each kernel in turn the variance that explains the residuals that it reaches."""
    entries = np.flatnonzero(unknowns.mask(lambda role: role.kind == "variance"))
    sizes = [_average(r.residual**2, r.present) for r in readings]

    def explained(vector: jax.Array) -> list[jax.Array]:
        kernels = unknowns.values(vector).kernel
        return [_average(variances(kernels, r.at).T, r.present) for r in readings]

    def rescale(vector: jax.Array, entry: jax.Array) -> tuple[jax.Array, None]:
        direction = jax.nn.one_hot(entry, len(vector), dtype=vector.dtype)
        shares = jax.jvp(explained, (vector,), (direction,))[1]
        pairs = zip(sizes, shares, strict=True)
        logs = jnp.log(jnp.stack([jnp.sum(size * (own > 0)) / own.sum() for size, own in pairs]))
        return vector + direction * _average(logs, is_data & jnp.isfinite(logs)), None

    return jax.lax.scan(rescale, start, jnp.asarray(entries))[0]


def _step_scale(
    unknowns: Unknowns, start: jax.Array, sources: tuple[Source, ...], extent: jax.Array
) -> jax.Array:
    is_log = unknowns.mask(lambda role: role.sign)
    scale = jnp.where(is_log, 1, _first_positive(abs(start), 1.0))
    for entry, (role, position) in enumerate(unknowns.entries):
        if role.kind == "period":
            # A period must be right to a fraction of one cycle across all the data.
            cycles = _own_extent(role, position, extent) / jnp.exp(start[entry])
            scale = scale.at[entry].set(1 / jnp.maximum(4 * cycles, 1))
    entries = np.flatnonzero(unknowns.mask(lambda role: role.kind == "parameter"))
    if entries.size == 0:
        return scale
    natural = 1 / jnp.stack([_sensitivity(unknowns, start, entries, s) for s in sources]).max(0)
    natural = jnp.where(is_log[entries], jnp.minimum(natural, 1), natural)
    return scale.at[entries].set(_first_positive(natural, scale[entries]))


def _sensitivity(
    unknowns: Unknowns, start: jax.Array, entries: np.ndarray, source: Source
) -> jax.Array:
    """How fast these entries move the prior at the readings, relative to its deviation."""

    def moments(chosen: jax.Array) -> tuple[jax.Array, jax.Array]:
        values = unknowns.values(start.at[entries].set(chosen))
        readings, _ = source.read(values.kernel, values.params)
        return readings.residual, variances(values.kernel, readings.at).T

    present = source.table.present
    variance = _average(moments(start[entries])[1], present, None)
    of_mean, of_variance = jax.jacfwd(moments)(start[entries])
    squares = of_mean**2 / variance + (of_variance / (2 * variance)) ** 2
    rates = jnp.sqrt(_average(squares.reshape(present.size, -1), present.reshape(-1, 1)))
    return jnp.where(jnp.isfinite(rates), rates, 0)
