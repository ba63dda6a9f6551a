"""The life of a solver: `Solver` → `Likelihood` → `Solution`.

A `Solver` is the user's choice, and holds only settings. It prepares one `Likelihood` for each data
set, which owns whatever the method needs. That gives log likelihoods for any `Values`, and solves
for a `Solution`: the posterior of the latents.

A method marked "on the host" is called outside jaxgp's own programs, so it may run several. Its
arrays are concrete unless the user has put a transformation around the call.
"""

import abc
import warnings
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import equinox as eqx
import jax
import numpy as np

from jaxgp._arrays._checks import Check, is_traced
from jaxgp._arrays._conversion import is_local
from jaxgp._arrays._host import to_host
from jaxgp._arrays._programs import Program
from jaxgp._covariance._functionals import Functionals
from jaxgp._data._readings import Readings
from jaxgp._data._values import Values

Checked = tuple[Any, list[Check]]
# How many rows of each set are the user's. The rest is padding.
RowCounts = tuple[int, ...]
# A solution as a file holds it.
State = dict[str, np.ndarray]


class Moments(NamedTuple):
    """A mean and a variance `(n, l)` for each value of one set."""

    mean: jax.Array
    variance: jax.Array


class Solver(eqx.Module):
    """A way to condition on readings."""

    __getattribute__ = object.__getattribute__

    @abc.abstractmethod
    def _prepare(
        self, sets: Sequence[Readings], values: Values, *, pads: bool = True
    ) -> "Likelihood":
        """On the host. It refuses what is too large, and leaves heavy work to the likelihood.

        With `pads`, it may add missing rows, so that similar sizes share compiled code.
        """


class Outcome(NamedTuple):
    """What one evaluation of a likelihood gives. Only the first entry has derivatives."""

    log_likelihood: jax.Array
    checks: list[Check]
    # Per set, those of the prior. Only a likelihood that `is_exact` must give them.
    moments: list[Moments]
    # Any pytree that `solve` and `review` can take up, so that they trace no kernel again.
    work: Any = None


class Likelihood(eqx.Module):
    """One data set in the hands of a solver."""

    solver: Solver
    # Safe to evaluate in every row, and perhaps padded or spread over devices.
    sets: tuple[Readings, ...]
    # The least noise variance of a value, relative to its prior variance.
    jitter: float = eqx.field(static=True)
    # Whether its programs had better be compiled quickly than well.
    is_small: bool = eqx.field(static=True)

    # Whether it approximates nothing, and so can serve as its own pilot.
    is_exact: ClassVar[bool] = False

    # Equinox's own look-up of methods would take as long as a small likelihood.
    __getattribute__ = object.__getattribute__

    @abc.abstractmethod
    def evaluate(self, values: Values, included: jax.Array | None = None) -> Outcome:
        """Inside a program, for the sets marked in `included` `(sets,)`, or else for all."""

    @abc.abstractmethod
    def solve(self, values: Values, outcome: Outcome | None = None) -> Checked:
        """On the host, a `Solution` for all sets.

        Without an `outcome` at these values, it is differentiable, and makes every check.
        """

    def review(self, values: Values, outcome: Outcome) -> list[Check]:
        """The checks that are too slow for each `evaluate`. It must work inside a program too."""
        return []

    def refined(self, values: Values, free: tuple[str, ...], axes: jax.Array | None) -> Self | None:
        """On the host, a successor that is quicker or more accurate near `values`, if there is one.

        The successor must serve while the kernels, the noise and the parameters `free` change.
        If the mean is linear in all of those, `axes` `(k, k)` may part their effects on it.
        """
        return None

    def resumed(self, solution: "Solution") -> Self:
        """With the choices that gave `solution`, which its first successor then keeps."""
        return self

    @abc.abstractmethod
    def restore(self, values: Values, state: State, rows: RowCounts) -> "Solution":
        """On the host, the solution that packed `state`. A misshapen one is a `ValueError`."""

    # The rest only matters for readings that are spread over devices.

    def stripped(self) -> Self:
        """Without the arrays that `evaluate` does not read."""
        return self

    def run(self, program: Program, *arguments: Any) -> Any:
        """`program(*arguments)`, compiled to suit this size, with results on this process."""
        return self._gathered(program(*arguments, is_small=self.is_small))

    def over_all_rows(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The small result of `function(sets, *arguments)`, which is written with `xp`."""
        return to_host(self._gathered(without_compiling(function, self.sets, *arguments)))

    def _gathered(self, tree: Any) -> Any:
        return tree

    @property
    def size(self) -> int:
        """The number of values, with the missing ones and the padding."""
        return sum(readings.Y.size for readings in self.sets)


class Latents(Protocol):
    """The latents as definite functions."""

    def values(self, at: Functionals) -> jax.Array:
        """`(l, n)`."""

    def check_points(self, X: jax.Array) -> list[Check]:
        """Whether the functions hold at the points `(n, d)`."""


class Solution(eqx.Module):
    """A Gaussian distribution of the latents. As `Latents` it is its own mean."""

    # (m,): what the mean is a combination of.
    weights: jax.Array

    @property
    def width(self) -> int:
        """Its cost per point: the numbers that one functional takes in `variances`."""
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

    def moments(self, at: Functionals) -> tuple[jax.Array, jax.Array]:
        """`values` and `variances`, for a solution in which they share work."""
        return self.values(at), self.variances(at)

    @abc.abstractmethod
    def covariance(self, left: Functionals, right: Functionals) -> jax.Array:
        """`(l1 n1, l2 n2)`, ordered by component."""

    @abc.abstractmethod
    def fluctuations(self, key: jax.Array, at: Functionals, count: int) -> Checked:
        """Joint draws `(l n, count)` less the mean."""

    @abc.abstractmethod
    def draw(
        self, key: jax.Array, latents: int, dimension: int, num_features: int, rows: RowCounts
    ) -> Latents:
        """One draw, as a pytree. Unless this is `Exact`, `pressure` reads its `weights`."""

    @abc.abstractmethod
    def check_points(self, X: jax.Array) -> list[Check]:
        """Whether the solution holds at the points `(n, d)`."""

    @abc.abstractmethod
    def leave_one_out(self, sets: Sequence[Readings], values: Values) -> list[Moments]:
        """On the host, each row given all others, noise included; NaN for a row without a point.

        `sets` and `values` are those that it was prepared from and solved for.
        """

    @abc.abstractmethod
    def packed(self, rows: RowCounts) -> State:
        """On the host, the arrays that `Likelihood.restore` needs, without any padding."""


def without_compiling(function: Callable[..., Any], *arguments: Any) -> Any:
    """In NumPy, unless the arrays are traced or lie on several devices."""
    arrays = [leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array)]
    if not is_traced(arrays) and not all(map(is_local, arrays)):
        return _on_devices(function, *arguments)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        return function(*to_host(arguments))


@Program
def _on_devices(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)
