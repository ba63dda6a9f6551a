"""Covariances of functionals: operators applied to jitted kernels by autodiff."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxgp._arrays._derivatives import MultiIndex, Point, total, weighted_derivative
from jaxgp._covariance._functionals import Functionals, Slot
from jaxgp.kernels import Kernel

# One kernel for every latent, or one for each.
Kernels = Kernel | tuple[Kernel, ...]
Blocks = list[list[jax.Array]]


def kernel_groups(kernels: Kernels, latents: int) -> list[tuple[Kernel, range]]:
    """Each kernel with the latents that it serves, which share its derivatives."""
    if isinstance(kernels, Kernel):
        return [(kernels, range(latents))]
    return [(kernel, range(column, column + 1)) for column, kernel in enumerate(kernels)]


def per_latent(kernels: Kernels, latents: int) -> list[Kernel]:
    return [kernel for kernel, columns in kernel_groups(kernels, latents) for _ in columns]


@eqx.filter_jit
def _one_pair(kernel: Kernel, x1: Point, x2: Point) -> jax.Array:
    return kernel._pair(x1, x2)


def _all_pairs(kernel: Kernel, x1: Point, x2: Point) -> jax.Array:
    return jax.vmap(lambda a: jax.vmap(lambda b: _one_pair(kernel, a, b))(x2))(x1)


def _matched_pairs(kernel: Kernel, x1: Point, x2: Point) -> jax.Array:
    return jax.vmap(lambda a, b: _one_pair(kernel, a, b))(x1, x2)


def _blocks(
    kernels: Kernels,
    left: Functionals,
    right: Functionals,
    pairs: Callable[[Kernel, Point, Point], jax.Array],
    shape: tuple[int, ...],
) -> Blocks:
    """Block `[i][j]` holds the covariances of component `i` with component `j`."""

    def filled(block: Any) -> jax.Array:
        return jnp.broadcast_to(jnp.asarray(block, left.points[0].dtype), shape)

    def of_nodes(left: Functionals, right: Functionals) -> Blocks:
        table: dict[Slot, list[jax.Array]] = {}
        for kernel, columns in kernel_groups(kernels, left.latents):

            def against_right(x1: Point, kernel: Kernel = kernel, columns: range = columns) -> Any:
                slopes = right.tabulate(
                    lambda x2: dict.fromkeys(columns, pairs(kernel, x1, x2)), columns
                )
                return {
                    c: [*map(filled, right.combine({s: slopes[s] for s in right.slots([c])}))]
                    for c in columns
                }

            table |= left.tabulate(against_right, columns)
        by_column = [
            left.combine({slot: row[j] for slot, row in table.items()}, axis=0)
            for j in range(right.shape[0])
        ]
        return [[filled(block) for block in row] for row in zip(*by_column, strict=True)]

    return left.over_nodes(lambda a: right.over_nodes(lambda b: of_nodes(a, b)))


def covariance_blocks(kernels: Kernels, left: Functionals, right: Functionals) -> Blocks:
    """`l1` rows of `l2` blocks `(n1, n2)`. Blocks that are not used are never computed."""
    return _blocks(kernels, left, right, _all_pairs, (left.shape[1], right.shape[1]))


def variances(kernels: Kernels, at: Functionals) -> jax.Array:
    """The variance `(l, n)` of each functional."""
    blocks = _blocks(kernels, at, at, _matched_pairs, (at.shape[1],))
    return jnp.stack([row[i] for i, row in enumerate(blocks)])


def covariance_product(
    kernels: Kernels, at: Functionals, sources: Functionals, weights: jax.Array
) -> jax.Array:
    """The covariance of `at` with `sources`, times `weights` `(l2, n2)`, as `(l1, n1)`."""
    latents = per_latent(kernels, at.latents)
    shape = sources.points[0].shape
    weights = weights.reshape(weights.shape + (1,) * (len(shape) - 1))
    # Folding operator and weights into tangents leaves one scalar term per source and latent.
    tangents: dict[int, dict[MultiIndex, jax.Array]] = {c: {} for c in range(at.latents)}
    for column, index in sources.slots(tangents):
        parts = [
            coefficient * weights[term.row]
            for term, coefficient in sources.terms()
            if (term.column, term.derivative) == (column, index)
        ]
        tangents[column][index] = jnp.broadcast_to(total(parts), shape)

    def term(source: Point, tangent: Any, x: Point) -> dict[int, jax.Array]:
        return {
            column: weighted_derivative(lambda y, k=k: _one_pair(k, x, y), source, tangent[column])  # type: ignore[misc]
            for column, k in enumerate(latents)
        }

    return at.apply_to_sum(term, *jax.tree.map(jnp.ravel, (sources.points, tangents)))
