"""The numbers that `fit` learns, as one vector in which positive ones are logarithms."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._bridge._formulas import parameter_name
from jaxgp._covariance._matrices import Kernels
from jaxgp._errors import InputError
from jaxgp.kernels import Kernel
from jaxgp.kernels._base import POSITIVE_FIELDS


class Values(eqx.Module):
    """Everything that can be learned, in natural units."""

    kernel: Kernels
    params: dict[str, jax.Array]
    # Per set of observations: a scalar or (l,), and None where the noise is known.
    noise: tuple[jax.Array | None, ...]


@dataclasses.dataclass(frozen=True)
class Role:
    """What one free leaf of `Values` stands for."""

    leaf: int
    shape: tuple[int, ...]
    name: str
    # "lengthscale", "angle", "period", "variance", "other", "parameter" or "noise".
    kind: str
    sign: int
    # The coordinates that a kernel's leaf belongs to.
    dims: tuple[int, ...] = ()


class Unknowns(eqx.Module):
    given: Values
    roles: tuple[Role, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, given: Values, signs: Mapping[str, int], dimension: int, fixed: Any) -> "Unknowns":
        roles = []
        for position, (path, leaf) in enumerate(jax.tree.leaves_with_path(given)):
            if eqx.is_inexact_array(leaf):
                roles.append(Role(position, leaf.shape, *_describe(given, path, signs, dimension)))
        held = _held(roles, fixed)
        free = tuple(role for role in roles if role not in held)
        if unused := [r.name for r in free if r.kind == "parameter" and r.name not in signs]:
            raise InputError(
                f"params has {unused}, which neither the prior nor the observations use. The known "
                f"names are {sorted(signs)}. Correct the name, or list it in fixed."
            )
        return cls(given, free)

    @property
    def entries(self) -> list[tuple[Role, int]]:
        """For each entry of the vector, its leaf and its position in that leaf."""
        return [(role, i) for role in self.roles for i in range(math.prod(role.shape))]

    def mask(self, chosen: Callable[[Role], Any]) -> np.ndarray:
        return np.array([bool(chosen(role)) for role, _ in self.entries], bool)

    def vector(self, values: Values) -> jax.Array:
        leaves = jax.tree.leaves(values)
        parts = [jnp.log(r.sign * leaves[r.leaf]) if r.sign else leaves[r.leaf] for r in self.roles]
        return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, parts)])

    def values(self, vector: jax.Array) -> Values:
        leaves, structure = jax.tree.flatten(self.given)
        end = 0
        for role in self.roles:
            start, end = end, end + math.prod(role.shape)
            part = vector[start:end].reshape(role.shape)
            leaves[role.leaf] = role.sign * jnp.exp(part) if role.sign else part
        return jax.tree.unflatten(structure, leaves)


def _describe(
    given: Values, path: tuple[Any, ...], signs: Mapping[str, int], dimension: int
) -> tuple[Any, ...]:
    """A leaf's name, kind, sign and coordinates."""
    if path[0].name == "noise":
        return "noise", "noise", 1
    if path[0].name == "params":
        return path[1].key, "parameter", signs.get(path[1].key, 0)
    dims, owner = tuple(range(dimension)), given
    for key in path[:-1]:
        owner = _child(owner, key)
        dims = owner._active(dims) if isinstance(owner, Kernel) else dims
    name, field = jax.tree_util.keystr(path).lstrip("."), getattr(path[-1], "name", None)
    if field not in POSITIVE_FIELDS:
        return name, "other", 0
    return name, "angle" if field == "lengthscale" and hasattr(owner, "period") else field, 1, dims


def _child(node: Any, key: Any) -> Any:
    if isinstance(key, jax.tree_util.GetAttrKey):
        return getattr(node, key.name, None)
    if isinstance(node, list | tuple | dict):
        return node[key.key if isinstance(node, dict) else key.idx]
    return None


def _held(roles: list[Role], fixed: Any) -> set[Role]:
    named = [role for role in roles if role.kind != "noise"]
    many = isinstance(fixed, Iterable) and not isinstance(fixed, str)
    held: set[Role] = set()
    for name in map(parameter_name, fixed if many else [fixed]):
        matches = [role for role in named if name in _aliases(role)]
        if not matches:
            fields = {role.name.rpartition(".")[2] for role in named}
            raise InputError(
                f"fixed names {name!r}, which the prior does not have. The known names are "
                f"{sorted(fields | {role.name for role in named})}. To hold the noise, give the "
                "observations a noise_variance."
            )
        held.update(matches)
    return held


def _aliases(role: Role) -> set[str]:
    """A kernel's leaf answers to its field, to each kernel around it, and to both together."""
    if role.kind == "parameter":
        return {role.name}
    field = role.name.rpartition(".")[2]
    owners = [role.name[:i] for i, character in enumerate(role.name) if character in ".["]
    return {role.name, field, *owners, *(f"{owner}.{field}" for owner in owners)}
