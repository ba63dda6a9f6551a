"""Rows spread over the devices of a mesh, in one process or several."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxgp._arrays._blocks import pad_rows, row_count, sum_blocks
from jaxgp._arrays._checks import is_traced
from jaxgp._errors import InputError

_ROWS = "rows"


def _flat(mesh: Mesh) -> Mesh:
    return Mesh(mesh.devices.ravel(), (_ROWS,))


def sum_over_mesh(
    function: Callable[[Any, Any, jax.Array], Any],
    shared: Any,
    rows: Any,
    limit: int,
    mesh: Mesh | None,
) -> Any:
    """As `sum_blocks`, of `function(shared, block, real)`. Each device sums its own rows."""
    if mesh is None:
        return sum_blocks(functools.partial(function, shared), rows, limit)
    count = row_count(rows)
    share = math.ceil(count / mesh.size)

    def on_device(shared: Any, own: Any) -> Any:
        real = count - share * jax.lax.axis_index(_ROWS)
        sums = sum_blocks(functools.partial(function, shared), own, limit, real)
        return jax.lax.psum(sums, _ROWS)

    return jax.shard_map(
        on_device,
        mesh=_flat(mesh),
        in_specs=(PartitionSpec(), PartitionSpec(_ROWS)),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(shared, pad_rows(rows, share * mesh.size))


def spread(rows: Any, mesh: Mesh) -> Any:
    """Shard rows over the mesh. Each process gives its own; NaN rows even out their numbers."""
    if is_traced(rows):
        if mesh.is_multi_process:
            raise InputError(
                "Across processes, each one's observations must be concrete arrays. Close over "
                "them and call jaxgp outside jit; it compiles its own steps."
            )
        return rows
    if not all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(rows)):
        return rows
    devices, count = len(mesh.local_devices), row_count(rows)
    share = max(1, math.ceil(count / devices))
    if mesh.is_multi_process:
        share = int(multihost_utils.process_allgather(np.int32(share)).max())

    def shard(leaf: jax.Array) -> jax.Array:
        padding = [(0, share * devices - count)] + [(0, 0)] * (leaf.ndim - 1)
        own = np.pad(np.asarray(leaf), padding, constant_values=np.nan)
        sharding = NamedSharding(_flat(mesh), PartitionSpec(_ROWS))
        return jax.make_array_from_process_local_data(
            sharding, own, (share * mesh.size, *leaf.shape[1:])
        )

    return jax.tree.map(shard, rows)


def gather(tree: Any, mesh: Mesh) -> Any:
    """Results on the mesh as plain arrays of this process, which combine with any other array."""
    everywhere = NamedSharding(_flat(mesh), PartitionSpec())

    def local(leaf: Any) -> Any:
        if is_traced(leaf) or not eqx.is_array(leaf) or isinstance(leaf, np.ndarray | np.generic):
            return leaf
        if not leaf.is_fully_replicated:
            leaf = jax.jit(lambda a: a, out_shardings=everywhere)(leaf)
        return jax.numpy.asarray(np.asarray(leaf))

    return jax.tree.map(local, tree)
