"""Small files that ask for much work: each one's bytes, and its refusal, or None if it loads."""

import numpy as np

from tests.storage.files import doubled, matrix, multiplier, sealed

ONE = np.ones(())
RBF = {"type": "RBF", "active_dims": None, "lengthscale": 0, "variance": 0}


def _field(column, mean=None, outer=None):
    return {"operator": column["value"], "outer": outer or column["value"], "mean": mean}


def _prior(column, **field):
    value = {"kernel": RBF, "field": _field(column, **field), "params": {}}
    return column | {"kind": "GP", "value": value}


def prior(*nodes):
    """Its coefficient is the last node."""
    return sealed(_prior(matrix([len(nodes)], *nodes)), [ONE])


def posterior(*nodes, order=0):
    """Of one reading at 1. Its operator is the last node times a derivative."""
    column = matrix([len(nodes)], *nodes, order=order)
    value = {
        "prior": _prior(column)["value"],
        "observations": [{"X": 1, "Y": 1, "noise_variance": 0, "weights": None, "operator": None}],
        "fields": [_field(column)],
        "solver": {"type": "Cholesky", "max_size": 10, "jitter": None},
        "state": dict.fromkeys(["present", "noise", "weights", "factor"], 1),
    }
    return sealed(column | {"kind": "Posterior", "value": value}, [ONE, np.ones(1)])


def _observations(*arrays, operator=None, nodes=()):
    value = {"X": 0, "Y": 1, "noise_variance": None, "weights": None, "operator": operator}
    return sealed(multiplier(*nodes) | {"kind": "Observations", "value": value}, arrays)


def _kernels_of_one_array():
    def summed(count):
        if count == 1:
            return RBF | {"lengthscale": 1}
        return {"type": "Sum", "parts": [summed(count // 2), summed(count - count // 2)]}

    header = {"kind": "Kernel", "value": summed(1000), "expressions": []}
    return sealed(header, [ONE, np.ones(10**6)])


def _over_shared_terms(head, count, depth):
    """So many nodes, which each take a number and 2**depth shared terms."""
    nodes = doubled("Add", depth)
    for number in range(count):
        nodes += [["Rational", number + 2, 1], [head, [depth, len(nodes) + 1]]]
    return nodes, [*range(depth + 2, len(nodes) + 1, 2)]


def _column(head, count, depth):
    nodes, positions = _over_shared_terms(head, count, depth)
    return matrix(positions, *nodes)


def _nested_branches(depth):
    nodes = [["Rational", 0, 1], ["StrictLessThan", [0, 1]], ["Constant", "True"], ["sin", [0]]]
    for _ in range(depth):
        last = len(nodes)
        nodes += [["cos", [last]], ["ExprCondPair", [last, 2]], ["ExprCondPair", [last + 1, 3]]]
        nodes += [["Piecewise", [last + 2, last + 3]]]
    return nodes


def _nested_steps(depth):
    nodes = [["Rational", 1, 2], ["Heaviside", [0, 1]]]
    for _ in range(depth):
        nodes += [["exp", [len(nodes)]], ["Mul", [2, len(nodes) + 1]]]
    return nodes


def _derivative_of_a_mean():
    column = matrix([0], ["tan", [0]], order=100)
    return sealed(_prior(column, mean={"formulas": [1]}), [ONE])


TOWER = [["Rational", 10, 1], ["Pow", [1, 1]], ["Pow", [1, 2]], ["Pow", [1, 3]]]
EXPONENTIALS = [["Rational", 3, 1], *(["exp", [position]] for position in range(1, 5))]
IN_A_CONDITION = [
    *(["StrictLessThan", [0, 4]], ["StrictLessThan", [4, 1]], ["And", [5, 6]]),
    *(["ExprCondPair", [0, 7]], ["Piecewise", [8]]),
]
PLAIN = {"shape": [1, 1], "coords": None, "entries": [4]}

FILES = {
    "a tower of powers": (lambda: prior(*TOWER), "too large"),
    "a tower of exponentials": (lambda: prior(*EXPONENTIALS), "too large"),
    "a tower in a condition": (lambda: prior(*TOWER, *IN_A_CONDITION), "too large"),
    "a tower in an operator": (lambda: sealed(multiplier(*TOWER, ["Add", [0, 4]])), None),
    "a tower in observations": (
        lambda: _observations(ONE, ONE, operator=PLAIN, nodes=TOWER),
        None,
    ),
    "a tower in an unknown function": (
        lambda: prior(*TOWER, ["Add", [0, 4]], ["besselj", [1, 5]]),
        "cannot evaluate",
    ),
    "the sine of a huge number": (lambda: prior(*TOWER[:3], ["sin", [3]]), "too large"),
    "a late term of a sequence": (
        lambda: prior(["Rational", 10**9, 1], ["bell", [1]]),
        "too large",
    ),
    "a constant of 2¹⁸ terms": (
        lambda: prior(["Constant", "pi"], *doubled("Add", 18, first=1)),
        None,
    ),
    "1e10 empty rows": (lambda: _observations(*[np.zeros((10**10, 0))] * 2), "empty rows"),
    "1,000 kernels of one array": (_kernels_of_one_array, "repeated"),
    "200 unused Max": (lambda: sealed(matrix([0], *_over_shared_terms("Max", 200, 18)[0])), None),
    "200 used Max": (lambda: sealed(_column("Max", 200, 13)), None),
    "200 Xor": (
        lambda: sealed(multiplier(*doubled("And", 17), *[["Xor", [0, 17]]] * 200)),
        "inside Xor",
    ),
    "30 entries of 2¹⁸ terms": (lambda: sealed(_column("Mul", 30, 17)), None),
    "30 entries of 2¹⁹ terms": (lambda: sealed(_column("Mul", 30, 18)), "all expressions"),
    "a prior of 15 such entries": (lambda: sealed(_prior(_column("Mul", 15, 17)), [ONE]), None),
    "a posterior of order 100": (lambda: posterior(order=100), None),
    "a mean's derivative of order 100": (_derivative_of_a_mean, None),
    "a posterior of 2¹⁶ branches": (lambda: posterior(*_nested_branches(16)), "steps"),
    "a posterior of 15 nested steps": (lambda: posterior(*_nested_steps(15)), None),
}
