"""Which observations are readings, and which parameters leave a summary of them valid."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._bridge._formulas import parameter_signs
from jaxgp._fitting._search import Guard
from jaxgp._fitting._unknowns import Unknowns
from jaxgp._models._sources import Source


@eqx.filter_jit
def as_guard(
    sources: tuple[Source, ...], unknowns: Unknowns, has_operator: tuple[bool, ...]
) -> Guard:
    """Tell readings from equations and other constraints."""
    learned = np.array([noise is not None for noise in unknowns.given.noise])
    tables, through_operator = [source.table for source in sources], np.array(has_operator)

    def all_zero(arrays: list[jax.Array]) -> jax.Array:
        return jnp.stack(
            [jnp.all((a == 0) | ~t.present) for a, t in zip(arrays, tables, strict=True)]
        )

    constraint = all_zero([t.noise for t in tables]) | (~learned & learned.any())
    constraint |= through_operator & all_zero([t.Y for t in tables])
    # Where all is exact, plain values are the readings. If there are none, everything is.
    constraint = jnp.where(constraint.all(), through_operator, constraint)
    is_data = ~constraint | constraint.all()
    needed = [unknowns.mask(lambda role, s=s: role.name in s.field.signs) for s in sources]  # type: ignore[misc]
    of_data = jnp.any(np.stack(needed) & is_data[:, None], axis=0)
    return Guard(is_data, unknowns.mask(lambda role: role.kind == "parameter") & ~of_data)


def linear_parameters(sources: tuple[Source, ...], unknowns: Unknowns) -> tuple[str, ...]:
    """Free parameters that no operator holds, and in which the mean is jointly linear."""
    fields = [source.field for source in sources]
    in_operators = parameter_signs(*(f for field in fields for f in field.operator_formulas))
    means = {formulas for field in fields for formulas in field.mean_formulas}
    chosen: tuple[str, ...] = ()
    for role in unknowns.roles:
        candidate = role.kind == "parameter" and role.name not in in_operators
        if candidate and all(mean.is_affine_in((*chosen, role.name)) for mean in means):
            chosen += (role.name,)
    return chosen
