"""What a solver is given, and what it gives back.

A `Solver` turns readings into a `Summary`, which holds all that the likelihood needs of them. With
kernels, a summary gives the likelihood or a `Solution`, the posterior of the latents.
"""

import abc
import dataclasses
from typing import Any, Protocol, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxgp._arrays._checks import Check
from jaxgp._covariance._functionals import Functionals
from jaxgp._covariance._matrices import Kernels

Checked = tuple[Any, list[Check]]


class Adjustment(eqx.Module):
    """The changes to a set of readings that a summary can follow without reading them again."""

    # (p,): how far each of the mean's parameters has moved.
    shift: jax.Array
    # (l,): what multiplies each component's noise variance.
    noise_factor: jax.Array
    # Whether the set counts at all.
    included: jax.Array


class Readings(eqx.Module):
    """One set of observations, in terms of the latents. Arrays are `(n, l)`."""

    at: Functionals
    # The values less the prior mean, and zero where they are not present.
    residual: jax.Array
    noise: jax.Array
    present: jax.Array
    # (n, l, p): the slope of the prior mean in each parameter that an `Adjustment` can shift.
    slopes: jax.Array

    def adjusted(self, change: Adjustment) -> "Readings":
        present = self.present & change.included
        residual = self.residual - jnp.sum(self.slopes * change.shift[None, None], axis=2)
        return dataclasses.replace(
            self,
            residual=jnp.where(present, residual, 0),
            noise=self.noise * change.noise_factor[None],
            present=present,
        )


class Function(Protocol):
    """The latents as definite functions."""

    def values(self, at: Functionals) -> jax.Array:
        """`(l, n)`."""

    def check_points(self, X: jax.Array) -> list[Check]:
        """Whether the functions hold at the points `(n, d)`."""


class Solution(eqx.Module):
    """A Gaussian distribution of the latents. As a `Function` it is its own mean."""

    # What the mean is a combination of.
    weights: jax.Array

    @property
    def width(self) -> int:
        """How many numbers one functional takes in `variances`, which sets the block size."""
        return len(self.weights)

    @property
    def is_batch(self) -> bool:
        return self.weights.ndim > 1

    @abc.abstractmethod
    def values(self, at: Functionals) -> jax.Array:
        """The mean `(l, n)`."""

    @abc.abstractmethod
    def variances(self, at: Functionals) -> jax.Array:
        """`(l, n)`, negative only where the kernel is not positive definite."""

    @abc.abstractmethod
    def covariance(self, left: Functionals, right: Functionals) -> jax.Array:
        """`(l1 n1, l2 n2)`, ordered by component."""

    @abc.abstractmethod
    def fluctuations(self, key: jax.Array, at: Functionals, count: int) -> Checked:
        """Joint draws `(l n, count)` less the mean."""

    @abc.abstractmethod
    def draw(self, key: jax.Array, latents: int, dimension: int, num_features: int) -> Function:
        """One draw, as a pytree."""

    @abc.abstractmethod
    def state(self) -> dict[str, jax.Array]:
        """The arrays from which `Solver._restore` rebuilds this solution."""

    def check_points(self, X: jax.Array) -> list[Check]:
        """Whether the solution holds at the points `(n, d)`."""
        return []


def shaped(state: dict[str, jax.Array], shapes: dict[str, tuple[int, ...]]) -> dict[str, Any]:
    """The named arrays of a solution's state, which must have these shapes."""
    if wrong := [name for name, shape in shapes.items() if state[name].shape != shape]:
        raise ValueError(f"the solution's {wrong} do not match the observations")
    return {name: state[name] for name in shapes}


class Summary(eqx.Module):
    """All that a solver keeps of the readings."""

    @abc.abstractmethod
    def adjusted(self, changes: tuple[Adjustment, ...]) -> Self:
        """The summary of the adjusted readings."""

    @abc.abstractmethod
    def first(self, count: int) -> Self:
        """The summary of the first `count` sets."""

    @abc.abstractmethod
    def log_likelihood(self, kernels: Kernels) -> Checked:
        """A scalar."""

    @abc.abstractmethod
    def solve(self, kernels: Kernels) -> Checked:
        """A `Solution`."""


class Solver(eqx.Module):
    """A way to condition on readings."""

    @abc.abstractmethod
    def _summarise(self, kernels: Kernels, readings: tuple[Readings, ...]) -> Checked:
        """A `Summary`."""

    @abc.abstractmethod
    def _restore(
        self, kernels: Kernels, readings: tuple[Readings, ...], state: dict[str, jax.Array]
    ) -> Solution:
        """The solution that gave `state`."""

    @abc.abstractmethod
    def _relative_jitter(self) -> float:
        """The least noise variance of a value, relative to its prior variance."""

    def _admit(self, values: int) -> None:
        """Refuse, before any work, a number of values that is too large."""

    def _settled(self, kernels: Kernels, readings: tuple[Readings, ...]) -> Self:
        """This solver with its choices made, so that it gives one model for any kernels."""
        return self

    def _pilot_size(self) -> int | None:
        """How many values `fit` should try with the exact solver, before it settles this one."""
        return None

    def _is_outgrown(self, summary: Summary, kernels: Kernels) -> jax.Array:
        """Whether settling again, for these kernels, would give a much better summary."""
        return jnp.array(False)

    def _spread(self, rows: Any) -> Any:
        """Arrays of this process's rows as arrays of all rows; added rows are NaN."""
        return rows

    def _gather(self, tree: Any) -> Any:
        """Results that every process shares, as arrays of this process."""
        return tree
