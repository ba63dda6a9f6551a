"""The posterior of splines. It keeps no factor: a variance needs only the inverse's own band."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._band import Band, Factor
from jaxgp._arrays._blocks import map_blocks
from jaxgp._arrays._checks import Check
from jaxgp._arrays._conversion import matmul
from jaxgp._arrays._host import to_device, to_host, xp
from jaxgp._arrays._programs import LongProgram
from jaxgp._covariance._functionals import Functionals
from jaxgp._covariance._matrices import Kernels, mode_count
from jaxgp._data._readings import Readings
from jaxgp._data._values import Values
from jaxgp.kernels import Kernel, Splines
from jaxgp.kernels._knots import Reach
from jaxgp.solvers._exact import admit_matrix
from jaxgp.solvers._influence import Influence, without_own_row
from jaxgp.solvers._interface import Checked, Latents, Moments, RowCounts, Solution, State
from jaxgp.solvers._packing import shaped
from jaxgp.solvers._sparse._design import Design, Grouping
from jaxgp.solvers._sparse._rows import read
from jaxgp.solvers._sparse._system import Rows, WhiteRows, prior_precisions, splines_or_modes

# The numbers in one block of dense columns.
_BLOCK = 2**23


class SparseSolution(Solution):
    """The unknowns have the mean `weights`. Their covariance is the inverse of each group's
    precision, plus `coupling coupling'`, which the modes add."""

    kernels: tuple[Kernel, ...]
    precisions: list[Band]
    inverses: list[Band]
    coupling: jax.Array
    grouping: Grouping = eqx.field(static=True)
    # Per set, what holds the nodes of its weighted sums.
    reaches: tuple[Reach, ...] = eqx.field(static=True)
    jitter: float = eqx.field(static=True)
    max_size: int = eqx.field(static=True)

    @classmethod
    def of_prior(
        cls, kernels: Kernels, latents: int, grouping: Grouping, max_size: int
    ) -> "SparseSolution":
        listed = splines_or_modes(kernels, latents)
        precisions = prior_precisions(grouping, listed)
        inverses = [Factor.of(band).inverse(band.offsets) for band in precisions]
        modes, splines = mode_count(listed, latents), grouping.knots.size * len(grouping.groups)
        coupling = jnp.eye(splines + modes, modes, -splines)
        weights = jnp.zeros(splines + modes)
        return cls(weights, listed, precisions, inverses, coupling, grouping, (), 0.0, max_size)

    @property
    def width(self) -> int:
        patch = len(self.grouping.knots.patch((0,) * len(self.grouping.reach)))
        return patch * sum(map(len, self.grouping.groups)) + self.coupling.shape[-1]

    def check_points(self, X: jax.Array) -> list[Check]:
        others = [kernel for kernel in self.kernels if not isinstance(kernel, Splines)]
        checks = [check for kernel in others for check in kernel._check_points(X)]
        return [self.grouping.knots.check_inside(X), *checks]

    def values(self, at: Functionals) -> jax.Array:
        def of_node(at: Functionals) -> jax.Array:
            return self._design(at).times(self.weights[:, None])[..., 0].T

        return at.over_nodes(of_node)

    def variances(self, at: Functionals) -> jax.Array:
        design = self._design(at, self.grouping.reach if at.weights is not None else None)
        blocks = design.covariances(self.inverses, self.coupling)
        return jnp.maximum(jnp.diagonal(blocks, axis1=1, axis2=2), 0).T

    def covariance(self, left: Functionals, right: Functionals) -> jax.Array:
        remedy = "Use variance or sample for many points"
        admit_matrix(left.size, right.size, self.max_size, remedy)
        factors, of_left = [*map(Factor.of, self.precisions)], self._design(left)

        def with_block(block: Design) -> jax.Array:
            count, components, _ = block.modes.shape
            identity = jnp.eye(count * components).reshape(count, components, -1)
            columns = block.transposed_times(identity)
            *of_groups, of_modes = self.grouping.split(columns)
            solved = jnp.concatenate([*map(Factor.solve, factors, of_groups), 0 * of_modes])
            solved += matmul(self.coupling, matmul(self.coupling.T, columns))
            return of_left.times(solved).T.reshape(count, components, left.size)

        limit = int(np.clip(_BLOCK // len(self.weights), 1, 128))
        blocks = map_blocks(with_block, self._design(right), limit)
        return blocks.T.reshape(left.size, right.size)

    def fluctuations(self, key: jax.Array, at: Functionals, count: int) -> Checked:
        values = self._design(at).times(self._drawn(key, count))
        return values.transpose(1, 0, 2).reshape(at.size, count), []

    def draw(
        self, key: jax.Array, latents: int, dimension: int, num_features: int, rows: RowCounts
    ) -> Latents:
        weights = self.weights + self._drawn(key, 1)[:, 0]
        return dataclasses.replace(self, weights=weights, precisions=[], inverses=[])

    def leave_one_out(self, sets: Sequence[Readings], values: Values) -> list[Moments]:
        located = [readings.is_located for readings in sets]
        # A row without a value may lie outside the box, where nothing can be said.
        held = [
            self.grouping.knots.holds(r.X) & marks for r, marks in zip(sets, located, strict=True)
        ]
        safe = to_device(tuple(map(Readings.with_stand_ins, sets, held)))
        rows, _ = read(safe, values, self.grouping, self.reaches)
        found = to_host(_leave_one_out(self, rows, [readings.present for readings in sets]))
        return [
            Moments(*(xp.where(marks[:, None], part, np.nan) for part in moments))
            for marks, moments in zip(held, found, strict=True)
        ]

    def packed(self, rows: RowCounts) -> State:
        state = {"weights": self.weights, "coupling": self.coupling}
        for i, (precision, inverse) in enumerate(zip(self.precisions, self.inverses, strict=True)):
            state |= {f"precision{i}": precision.diagonals, f"inverse{i}": inverse.diagonals}
        return to_host(state)

    @classmethod
    def restored(
        cls, state: State, kernels: tuple[Kernel, ...], settings: dict[str, Any]
    ) -> "SparseSolution":
        modes, stencils = mode_count(kernels, len(kernels)), settings["grouping"].stencils
        size = sum(stencil.size for stencil in stencils) + modes
        arrays = to_device(shaped(state, {"weights": (size,), "coupling": (size, modes)}))

        def band(name: str, group: int) -> Band:
            key, offsets = f"{name}{group}", stencils[group].offsets
            diagonals = shaped(state, {key: (stencils[group].size, len(offsets))})[key]
            return Band(to_device(diagonals), offsets)

        precisions = [band("precision", group) for group in range(len(stencils))]
        inverses = [band("inverse", group) for group in range(len(stencils))]
        return cls(kernels=kernels, precisions=precisions, inverses=inverses, **arrays, **settings)

    def _design(self, at: Functionals, reach: Reach | None = None) -> Design:
        return Design.of(self.grouping, self.kernels, at, reach)

    def _drawn(self, key: jax.Array, count: int) -> jax.Array:
        """Draws `(unknowns, count)` less the mean."""
        *of_groups, of_modes = self.grouping.split(
            jax.random.normal(key, (len(self.weights), count))
        )
        factors = map(Factor.of, self.precisions)
        drawn = jnp.concatenate([*map(Factor.unwhiten, factors, of_groups), 0 * of_modes])
        return drawn + matmul(self.coupling, of_modes)


@LongProgram
def _leave_one_out(
    solution: SparseSolution, sets: list[Rows], has_value: list[jax.Array]
) -> list[Moments]:
    # Per set, the rows of `noise⁻¹ design`. With correlated noise they span both neighbours.
    white = [WhiteRows.of(rows, solution.kernels, solution.jitter) for rows in sets]
    back = [w.whitening.transposed(rows.residuals) for w, rows in zip(white, sets, strict=True)]
    pulls = [whitening.of_design(w.design) for whitening, w in zip(back, white, strict=True)]
    reach = tuple(np.max([pull.reach for pull in pulls], axis=0).tolist())
    grouping, inverses = dataclasses.replace(solution.grouping, reach=reach), solution.inverses
    if grouping != solution.grouping:
        pairs = zip(solution.precisions, grouping.stencils, strict=True)
        inverses = [Factor.of(band).inverse(stencil.offsets) for band, stencil in pairs]

    found = []
    for i, (residuals, design) in enumerate(sets):
        count, components = residuals.values.shape
        itself = design.moved(jnp.arange(count), pulls[i].corner, pulls[i].reach)
        both = pulls[i].mapped(lambda *parts: jnp.concatenate(parts, axis=1), itself)
        blocks = dataclasses.replace(both, grouping=grouping).covariances(
            inverses, solution.coupling
        )
        explained, gain = jnp.split(blocks[:, :, :components], 2, axis=1)
        of_noise = jnp.where(residuals.present, (back[i].weights ** 2).sum(axis=2), 1)
        precision = of_noise[:, None] * jnp.eye(components)[None] - explained
        misfit = white[i].values - white[i].design.times(solution.weights[:, None])[..., 0]
        influence = Influence(back[i].of_values(misfit), precision, gain)
        found.append(without_own_row(solution, has_value[i], residuals, influence))
    return found
