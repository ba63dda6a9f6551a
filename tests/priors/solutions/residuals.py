"""How well a function solves a system, by `jax.jacfwd` and apart from the library's derivatives."""

import jax
import numpy as np


def relative_residual(A, params, function, point):
    """The largest residual of a row at the point `(d,)`, as a share of that row's largest term."""

    def tables(point):
        derivative, found = function, [function(point)]
        for _ in range(A._order):
            derivative = jax.jacfwd(derivative)
            found.append(derivative(point))
        return found

    by_order = [np.asarray(table) for table in jax.jit(tables)(point)]
    shares = []
    for row in A._rows:
        terms = [
            float(coefficient.subs(params))
            * by_order[sum(index)][(column, *np.repeat(np.arange(len(index)), index))]
            for column, entry in enumerate(row)
            for index, coefficient in entry._terms
        ]
        shares.append(abs(sum(terms)) / np.abs(terms).max())
    return np.max(shares)
