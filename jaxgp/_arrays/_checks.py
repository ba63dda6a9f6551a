"""Checks on array values that work eagerly and under `jit`, `vmap` and `grad`."""

import dataclasses
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any

from jaxgp._errors import InputError, warn

T = TypeVar("T")

# Part of JAX's cache key, so a jitted function is traced again when the setting changes.
_enabled = jax.make_user_context(default_value=True)


def runtime_checks(enabled: bool) -> AbstractContextManager[None]:
    """Switch the checks on array values on or off inside a `with` block.

    Under `jit` a check reports through a host callback, which `jax.export` refuses and a sampler
    does not want. With the checks off, a likelihood that fails is `-inf` and any other failed
    result is NaN. Shapes and names are always checked.

    >>> import sympy as sp, jaxgp as jg
    >>> prior = jg.GP(jg.RBF(), jg.dirichlet(sp.Symbol("x"), [sp.Symbol("x")]))
    >>> impossible = jg.Observations([0.0], [1.0], noise_variance=0.0)
    >>> with jg.runtime_checks(False):
    ...     float(prior.log_marginal_likelihood(impossible))
    -inf
    """
    return _enabled(bool(enabled))


class Check(eqx.Module):
    """A condition on array values, carried out of jitted code and reported by `enforce`."""

    failed: Any
    message: str = eqx.field(static=True)
    details: tuple[Any, ...] = ()
    kind: type[Exception] = eqx.field(static=True, default=InputError)

    @property
    def is_warning(self) -> bool:
        return issubclass(self.kind, Warning)

    def report(self) -> None:
        """Raise or warn for the first failed member of a batch. Needs concrete values."""
        failed = np.asarray(self.failed)
        if not failed.any():
            return
        member = np.unravel_index(np.argmax(failed), failed.shape)
        text = self.message.format(*(np.asarray(d)[member].tolist() for d in self.details))
        if issubclass(self.kind, Warning):
            warn(text, self.kind)
        else:
            raise self.kind(text)


def literal(text: str) -> str:
    """`text` for a check's message, where braces, as in the name `u_{0}`, would be filled in."""
    return text.replace("{", "{{").replace("}", "}}")


def check_rows(failed: Any, message: str, kind: type[Exception] = InputError) -> Check:
    """A check whose message names the first failed row (axis 0 of `failed`) as `{0}`."""
    if failed.size == 0:
        return Check(np.False_, message, (np.int32(0),), kind)
    rows = failed.reshape(len(failed), -1).any(axis=1)
    return Check(rows.any(), message, (rows.argmax(),), kind)


def any_failed(checks: Iterable[Check]) -> jax.Array:
    """Whether any check that is more than a warning has failed."""
    return jnp.any(jnp.array([c.failed for c in checks if not c.is_warning], dtype=bool))


def is_traced(tree: Any) -> bool:
    """Whether any leaf belongs to a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def enforce(value: T, checks: Iterable[Check], *, fallback: float = np.nan) -> T:
    """Report failed checks, or return `value`; with the checks off, `fallback` marks a failure."""
    checks = list(checks)
    if _enabled.value:
        for check in checks:
            if not is_traced(check):
                check.report()
        checks = [check for check in checks if is_traced(check)]
    if not checks:
        return value
    failed = _report_at_run_time(checks) if _enabled.value else any_failed(checks)

    def mark(leaf: Any) -> Any:
        if not eqx.is_inexact_array(leaf):
            return leaf
        # The product ties derivatives to the check too, so it survives where only they are used.
        poison = jnp.where(failed, np.nan if np.isnan(fallback) else 0, 1).astype(leaf.dtype)
        return jnp.where(failed, fallback, leaf * poison)

    return jax.tree.map(mark, value)


def _report_at_run_time(checks: list[Check]) -> jax.Array:
    checks = [dataclasses.replace(c, details=jax.lax.stop_gradient(c.details)) for c in checks]

    def report(concrete: list[Check]) -> np.ndarray:
        for check in concrete:
            check.report()
        return np.zeros(np.shape(concrete[0].failed), bool)

    def call_host() -> jax.Array:
        flag = jax.ShapeDtypeStruct((), bool)
        return jax.pure_callback(report, flag, checks, vmap_method="broadcast_all")

    # An unbatched predicate keeps `cond` a branch under `vmap`: sound input never calls the host.
    anything = unvmap_any(jnp.any(jnp.array([check.failed for check in checks])))
    return jax.lax.cond(anything, call_host, lambda: jnp.array(False))
