"""Models as a tree of plain data beside a list of arrays, and back.

The tree is the file format. It names every field itself, so that it does not follow the classes.
"""

import math
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgp._arrays._checks import is_traced
from jaxgp._arrays._conversion import ENABLE_FLOAT64, float_type
from jaxgp._arrays._host import to_device
from jaxgp._arrays._labels import Labels
from jaxgp._bridge._formulas import Formulas
from jaxgp._bridge._operators import numeric_operator
from jaxgp._errors import InputError
from jaxgp._fitting._problem import Learned
from jaxgp._fitting._result import FitResult, no_outliers
from jaxgp._models._averaged import Averaged
from jaxgp._models._field import Field
from jaxgp._models._gp import GP, Posterior, checked_readings, prior_latents
from jaxgp._models._likelihood import Likelihood, Values, restore
from jaxgp._models._means import FormulaMean, Mean, NumberMean
from jaxgp._models._observations import Observations
from jaxgp._storage._geometry import read_geometry, write_geometry
from jaxgp._storage._modes import read_modes, write_modes
from jaxgp.algebra._operators._codec import MAX_DEPTH, Decoder, Encoder
from jaxgp.algebra._operators._matrix import OperatorMatrix
from jaxgp.algebra._operators._operator import Operator
from jaxgp.kernels import RBF, Constant, Kernel, Linear, Matern, Periodic
from jaxgp.kernels._base import Product, Sum
from jaxgp.solvers import Cholesky, Spectral
from jaxgp.solvers._interface import Solver

Node = dict[str, Any]

_KERNELS: dict[str, tuple[type, tuple[str, ...]]] = {
    "RBF": (RBF, ("lengthscale", "variance")),
    "Matern": (Matern, ("lengthscale", "variance")),
    "Periodic": (Periodic, ("lengthscale", "variance", "period")),
    "Linear": (Linear, ("variance",)),
    "Constant": (Constant, ("variance",)),
}
_COMBINATIONS = {"Sum": Sum, "Product": Product}
_OBSERVED = ("X", "Y", "noise_variance", "weights")
_LEARNED = ("vector", "typical", "scale")


class Writer:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._algebra = Encoder()

    def header(self, obj: Any) -> Node:
        if is_traced(obj):
            raise InputError("save needs concrete values. Call it outside jit, vmap and grad.")
        writers: dict[type, Any] = {
            Operator: self._operator,
            OperatorMatrix: self._algebra.matrix,
            Kernel: self._kernel,
            Observations: self._observations,
            GP: self._prior,
            Posterior: self._posterior,
            FitResult: self._result,
            Averaged: self._averaged,
        }
        for kind, write in writers.items():
            if isinstance(obj, kind):
                value = write(obj)
                return {"kind": kind.__name__, "value": value, "expressions": self._algebra.nodes}
        raise InputError(
            f"Cannot save a {type(obj).__name__}. save(path, obj) takes one of "
            f"{', '.join(kind.__name__ for kind in writers)}."
        )

    def _array(self, array: Any) -> int | None:
        if array is None:
            return None
        host = np.asarray(array)
        self.arrays.append(
            host if host.dtype in (np.float32, np.float64) else host.astype(float_type())
        )
        return len(self.arrays) - 1

    def _operator(self, operator: Operator) -> Node:
        coords = self._algebra.expressions(operator.coords)
        return {"coords": coords, "terms": self._algebra.operator(operator)}

    def _kernel(self, kernel: Any) -> Node:
        own: Any = type(kernel)
        name = own.__name__
        if _COMBINATIONS.get(name) is own:
            return {"type": name, "parts": [self._kernel(kernel.left), self._kernel(kernel.right)]}
        if (finite := write_modes(self, kernel)) is not None:
            return finite
        kind, fields = _KERNELS.get(name, (None, ()))
        if kind is not own:
            raise InputError(
                f"Cannot save the kernel {name}: a user's class is code. Use built-in kernels, or "
                "save the operator and the observations, and build the GP again after loading."
            )
        node = {"type": name, "active_dims": kernel.active_dims}
        extra = {"nu": kernel.nu} if kind is Matern else {}
        return node | extra | {field: self._array(getattr(kernel, field)) for field in fields}

    def _mean(self, mean: Mean | None) -> Node | None:
        if isinstance(mean, NumberMean):
            return {"numbers": self._array(mean.values)}
        if isinstance(mean, FormulaMean):
            return {"formulas": self._algebra.expressions(mean.formulas.expressions)}
        if mean is not None:
            raise InputError(
                "Cannot save a mean that is a Python function: it is code. Write the mean as "
                "SymPy expressions or numbers."
            )
        return None

    def _field(self, field: Field) -> Node:
        operator, outer = (self._algebra.matrix(o.matrix) for o in (field.operator, field.outer))
        return {
            "operator": operator,
            "mean": self._mean(field.mean),
            "outer": outer,
            "geometry": None if field.geometry is None else write_geometry(self, field.geometry),
            "equations": [
                None if p is None else self._algebra.operator(p) for p in field.equations
            ],
        }

    def _prior(self, prior: GP) -> Node:
        kernel = prior.kernel
        return {
            "kernel": [*map(self._kernel, kernel)]
            if isinstance(kernel, tuple)
            else self._kernel(kernel),
            "field": self._field(prior._field),
            "params": {name: self._array(value) for name, value in prior.params.items()},
        }

    def _observations(self, given: Observations) -> Node:
        operator = None if given.operator is None else self._algebra.matrix(given.operator)
        labels = [{"columns": own.columns, "unit": own.unit} for own in given._labels]
        return {"operator": operator, "labels": labels} | {
            name: self._array(getattr(given, name)) for name in _OBSERVED
        }

    def _solver(self, solver: Solver) -> Node:
        if type(solver) is Cholesky:
            return {"type": "Cholesky", "max_size": solver.max_size, "jitter": solver.jitter}
        if type(solver) is Spectral:
            return {"type": "Spectral", "num": solver.num, "bounds": self._array(solver.bounds)}
        raise InputError(f"Cannot save the solver {type(solver).__name__}: use a built-in one.")

    def _posterior(self, posterior: Posterior) -> Node:
        state: dict[str, Any] = posterior._distribution().latents.state(posterior._row_counts())
        state["factor"] = np.asarray(state["factor"]).T[np.tri(len(state["factor"]), dtype=bool)]
        return {
            "prior": self._prior(posterior.prior),
            "observations": [*map(self._observations, posterior.observations)],
            "fields": [*map(self._field, posterior._fields)],
            "solver": self._solver(posterior._solver),
            "noise_is_learned": [bool(mark) for mark in np.asarray(posterior._noise_is_learned)],
            "state": {name: self._array(array) for name, array in state.items()},
        }

    def _result(self, result: FitResult) -> Node:
        return {
            "posterior": self._posterior(result.posterior),
            "log_marginal_likelihood": self._array(result.log_marginal_likelihood),
            "converged": bool(result.converged),
            "history": self._array(result.history),
            "outliers": _marked_rows(result.outliers),
            "learned": None if result._learned is None else self._learned(result._learned),
        }

    def _averaged(self, averaged: Averaged) -> Node:
        return {
            "intervals": {n: [*map(self._array, ends)] for n, ends in averaged.intervals.items()},
            "members": [*map(self._posterior, averaged._members)],
            "fitted": self._posterior(averaged._fitted),
            "outliers": _marked_rows(averaged._outliers),
        }

    def _learned(self, learned: Learned) -> Node:
        vectors = {name: self._array(getattr(learned, name)) for name in _LEARNED}
        floor = [*map(self._array, learned.noise_floor)]
        return vectors | {"noise_floor": floor, "fixed": learned.fixed}


class Reader:
    def __init__(self, header: Node, arrays: list[np.ndarray]) -> None:
        if any(array.itemsize > float_type().itemsize for array in arrays):
            raise InputError(f"It holds float64 numbers. Call {ENABLE_FLOAT64} first.")
        self._header, self._arrays = header, arrays
        self._algebra = Decoder(header["expressions"])

    def root(self) -> Any:
        readers: dict[str, Any] = {
            "Operator": self._operator,
            "OperatorMatrix": self._algebra.matrix,
            "Kernel": self._kernel,
            "Observations": self._observations,
            "GP": self._prior,
            "Posterior": self._posterior,
            "FitResult": self._result,
            "Averaged": self._averaged,
        }
        return readers[self._header["kind"]](self._header["value"])

    def _array(self, position: int | None) -> Any:
        return None if position is None else jnp.asarray(self._arrays[position], float_type())

    def _operator(self, node: Node) -> Operator:
        return self._algebra.operator(node["terms"], self._algebra.coordinates(node["coords"]))

    def _kernel(self, node: Node, depth: int = 0) -> Any:
        if depth > MAX_DEPTH:
            raise InputError(
                f"The nesting of kernels is past the file format's limit of {MAX_DEPTH}."
            )
        if node["type"] in _COMBINATIONS:
            left, right = (self._kernel(part, depth + 1) for part in node["parts"])
            return _COMBINATIONS[node["type"]](left, right)
        if node["type"] not in _KERNELS:
            return read_modes(self, node)
        kind, fields = _KERNELS[node["type"]]
        values = {field: self._array(node[field]) for field in fields}
        return kind(
            *[node["nu"]] if kind is Matern else [], active_dims=node["active_dims"], **values
        )

    def _field(self, node: Node) -> Field:
        geometry = None if node.get("geometry") is None else read_geometry(self, node["geometry"])
        has_geometry = geometry is not None
        operator = numeric_operator(
            self._algebra.matrix(node["operator"]), has_geometry=has_geometry
        )
        outer = numeric_operator(self._algebra.matrix(node["outer"]))
        equations = tuple(
            None if terms is None else self._algebra.operator(terms, operator.coords)
            for terms in node.get("equations", ())
        )
        mean: Mean | None = None
        if node["mean"] is not None and "numbers" in node["mean"]:
            mean = NumberMean(self._array(node["mean"]["numbers"]))
        elif node["mean"] is not None:
            expressions = self._algebra.expressions(node["mean"]["formulas"])
            mean = FormulaMean(Formulas(operator.coords, expressions, has_geometry))
        return Field(operator, mean, outer, geometry, equations)

    def _prior(self, node: Node) -> GP:
        stored, field = node["kernel"], self._field(node["field"])
        kernel = [*map(self._kernel, stored)] if isinstance(stored, list) else self._kernel(stored)
        params = {name: self._array(position) for name, position in node["params"].items()}
        return GP._of(kernel, field, params)

    def _observations(self, node: Node) -> Observations:
        operator = None if node["operator"] is None else self._algebra.matrix(node["operator"])
        arrays = {name: self._array(node[name]) for name in _OBSERVED}
        of_X, of_Y = map(_labels, node.get("labels", [{"columns": (), "unit": None}] * 2))
        return Observations(operator=operator, **arrays)._with(_labels=(of_X, of_Y))

    def _solver(self, node: Node) -> Solver:
        if node["type"] == "Cholesky":
            return Cholesky(max_size=node["max_size"], jitter=node["jitter"])
        if node["type"] == "Spectral":
            return Spectral(node["num"], bounds=self._array(node["bounds"]))
        raise KeyError(node["type"])

    def _posterior(self, node: Node) -> Posterior:
        prior, solver = self._prior(node["prior"]), self._solver(node["solver"])
        observations = tuple(map(self._observations, node["observations"]))
        fields = tuple(map(self._field, node["fields"]))
        state = {name: self._array(position) for name, position in node["state"].items()}
        state["factor"] = jnp.asarray(_unpacked(np.asarray(state["factor"])).T)
        sets = [*checked_readings(prior, fields, observations)[0].values()]
        if sets:
            likelihood, _ = Likelihood.of(sets, solver, prior.kernel)
            values = Values(prior.kernel, prior.params, (None,) * len(sets))
            solution = likelihood.run(
                restore, likelihood, values, state, tuple(len(own.Y) for own in sets)
            )
        else:
            solution = prior_latents(prior)
        is_learned = np.array(node.get("noise_is_learned", [False] * len(fields)), bool)
        return Posterior(
            prior, observations, fields, solver, solution, is_learned.reshape(len(fields))
        )

    def _result(self, node: Node) -> FitResult:
        posterior = self._posterior(node["posterior"])
        return FitResult(
            posterior,
            self._array(node["log_marginal_likelihood"]),
            jnp.asarray(bool(node["converged"])),
            self._array(node["history"]),
            _outliers(posterior, node.get("outliers")),
            None if node.get("learned") is None else self._learned(node["learned"]),
        )

    def _averaged(self, node: Node) -> Averaged:
        fitted, members = self._posterior(node["fitted"]), [*map(self._posterior, node["members"])]
        if not members or any(jax.tree.structure(m) != jax.tree.structure(fitted) for m in members):
            raise ValueError("the members of an average are not alike")
        intervals = {n: (self._array(a), self._array(b)) for n, (a, b) in node["intervals"].items()}
        return Averaged(intervals, tuple(members), fitted, _outliers(fitted, node["outliers"]))

    def _learned(self, node: Node) -> Learned:
        floor, fixed = map(self._array, node["noise_floor"]), map(str, node["fixed"])
        vectors = {name: self._array(node[name]) for name in _LEARNED}
        return Learned(noise_floor=tuple(floor), fixed=tuple(fixed), **vectors)


def _marked_rows(outliers: tuple[jax.Array, ...]) -> list[list[int]]:
    return [np.flatnonzero(np.asarray(marks)).tolist() for marks in outliers]


def _outliers(posterior: Posterior, marked_rows: list[list[int]] | None) -> tuple[jax.Array, ...]:
    outliers = no_outliers(posterior._fields, posterior.observations)
    for marks, rows in zip(outliers, marked_rows or [[]] * len(outliers), strict=True):
        marks[rows] = True
    return to_device(outliers)


def _labels(node: Node) -> Labels:
    if not (node["unit"] is None or re.fullmatch(r"timedelta64(\[\w{1,12}\])?", node["unit"])):
        raise ValueError("a unit of time is unknown")
    return Labels(tuple(map(str, node["columns"])), node["unit"])


def _unpacked(rows: np.ndarray) -> np.ndarray:
    """A lower triangle from its rows, one after another."""
    side = math.isqrt(2 * len(rows))
    matrix = np.zeros((side, side), rows.dtype)
    matrix[np.tri(side, dtype=bool)] = rows
    return matrix
