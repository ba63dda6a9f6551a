"""Small random operators."""

import sympy as sp
from hypothesis import settings
from hypothesis import strategies as st

import jaxgp as jg

x, y = sp.symbols("x y")
dx, dy = jg.partials(x, y)
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)

CONSTANT = [1]
POLYNOMIAL = [1, 1, x, y]
ANALYTIC = [1, x, x * y, sp.sin(x), sp.cos(2 * x), sp.exp(x * y), 1 / (1 + y**2), sp.pi, sp.sqrt(2)]


def operators(functions, *, order=2, terms=3):
    indices = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    term = st.builds(
        lambda number, function, index: number * function * dx ** index[0] * dy ** index[1],
        st.sampled_from([1, -1, 2, -3]),
        st.sampled_from(functions),
        st.sampled_from(indices),
    )
    return st.lists(term, min_size=1, max_size=terms).map(sum)


def matrices(entries, rows, columns):
    row = st.lists(entries, min_size=columns, max_size=columns)
    return st.lists(row, min_size=rows, max_size=rows).map(jg.OperatorMatrix)
