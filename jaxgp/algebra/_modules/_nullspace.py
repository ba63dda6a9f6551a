"""Left and right nullspaces, and the involution that exchanges them."""

from typing import Any

import sympy as sp

from jaxgp.algebra._modules._declared import DifferentialAlgebra, in_ring
from jaxgp.algebra._modules._elimination import Elimination
from jaxgp.algebra._modules._embedding import Embedding, MatrixLine
from jaxgp.algebra._modules._inference import computation
from jaxgp.algebra._modules._selection import simplest
from jaxgp.algebra._operators._matrix import OperatorMatrix, as_matrix
from jaxgp.algebra._operators._operator import Operator, collect, product_terms


def involution(A: Any) -> OperatorMatrix:
    """The paper's θ, the formal adjoint: transposes, reverses products and negates partials.

    It takes shape `(m, n)` to `(n, m)`, and `θ(A @ B) == θ(B) @ θ(A)`.

    >>> import sympy as sp, jaxgp as jg
    >>> x = sp.Symbol("x")
    >>> (dx,) = jg.partials(x)
    >>> jg.algebra.involution([[x * dx, 1]])
    [[-x*dx - 1],
     [        1]]
    """
    matrix = as_matrix(A)._map(_adjoint)
    return OperatorMatrix._from_columns(matrix._rows, matrix.coords, matrix.shape[1])


def _adjoint(operator: Operator) -> Operator:
    coords = operator.coords
    products = (
        product_terms(
            Operator._from_terms(coords, {index: sp.Integer(-1) ** sum(index)}),
            Operator._from_terms(coords, {(0,) * len(coords): coefficient}),
        )
        for index, coefficient in operator._terms
    )
    return collect(coords, (term for terms in products for term in terms))


def left_nullspace(A: Any, *, algebra: DifferentialAlgebra | None = None) -> OperatorMatrix:
    """Rows that generate every `L` with `L @ A == 0`: of shape `(k, m)` for `A` of `(m, n)`.

    >>> import sympy as sp, jaxgp as jg
    >>> jg.algebra.left_nullspace(jg.operators.curl(sp.symbols("x y z")))
    [[dx, dy, dz]]
    """
    matrix = as_matrix(A)
    return OperatorMatrix._from_rows(
        _nullspace(matrix, False, algebra), matrix.coords, matrix.shape[0]
    )


def right_nullspace(A: Any, *, algebra: DifferentialAlgebra | None = None) -> OperatorMatrix:
    """Columns that generate every `B` with `A @ B == 0`: of shape `(n, k)` for `A` of `(m, n)`.

    Unlike `parametrize`, it does not check that they reach every solution.

    >>> import sympy as sp, jaxgp as jg
    >>> dx, dy = jg.partials(*sp.symbols("x y"))
    >>> jg.algebra.right_nullspace([[dx**2, dx * dy]])
    [[ dy],
     [-dx]]
    """
    matrix = as_matrix(A)
    return OperatorMatrix._from_columns(
        _nullspace(matrix, True, algebra), matrix.coords, matrix.shape[1]
    )


@computation
def _nullspace(
    matrix: OperatorMatrix, of_columns: bool, algebra: DifferentialAlgebra | None
) -> list[MatrixLine]:
    def work(embedding: Embedding) -> list[MatrixLine]:
        lines = matrix._columns if of_columns else matrix._rows
        problem = Elimination(
            embedding, lines, matrix.shape[not of_columns], are_columns=of_columns
        )
        return problem.lines(
            simplest(problem.module, problem.kernel(problem.rows))[1], problem.source
        )

    return in_ring(work, [matrix], algebra)
