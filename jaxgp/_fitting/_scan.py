"""A scan of the equation's parameters, in which the likelihood has many narrow optima."""

from typing import Any

import numpy as np

from jaxgp._arrays._host import map_rows, xp
from jaxgp._covariance._matrices import kernel_signs
from jaxgp._fitting._objective import Objective

_FACTORS = np.geomspace(1 / 4, 4, 25)


def scanned(objective: Objective, starts: Any) -> Any:
    """The starts `(count, p)`, with each parameter of the kernels at its best multiple."""
    names = kernel_signs(objective.unknowns.given.kernel)
    for entry, (role, _) in enumerate(objective.unknowns.entries):
        if role.kind == "parameter" and role.name in names:
            starts = _best_multiples(objective, starts, entry, is_log=bool(role.sign))
    return starts


def _best_multiples(objective: Objective, starts: Any, entry: int, *, is_log: bool) -> Any:
    def best(start: Any) -> Any:
        tried = start[entry] + np.log(_FACTORS) if is_log else start[entry] * _FACTORS
        vectors = xp.where((np.arange(len(start)) == entry)[None], tried[:, None], start[None])
        values = map_rows(lambda v: objective.log_likelihood(v, objective.every_set)[0], vectors)
        return xp.take(vectors, xp.where(xp.isfinite(values), values, -np.inf).argmax(), axis=0)

    return map_rows(best, starts)
