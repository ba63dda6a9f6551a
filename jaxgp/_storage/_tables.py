"""The two tables that the nodes of a header refer to by position: arrays and expressions."""

import math
from typing import Any

import jax
import numpy as np

from jaxgp._arrays._conversion import ENABLE_FLOAT64, float_type
from jaxgp._errors import InputError
from jaxgp.algebra._operators._codec import Decoder, Encoder, as_position, require_limit
from jaxgp.algebra._operators._matrix import OperatorMatrix
from jaxgp.algebra._operators._operator import Operator

# A node names every field itself, so that the format does not follow the classes.
Node = dict[str, Any]

# How many more numbers than a file holds its nodes may ask for.
MAX_EXTRA_NUMBERS = 10**7


class Writer:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.algebra = Encoder()

    def array(self, array: Any) -> int | None:
        if array is None:
            return None
        host = np.asarray(array)
        self.arrays.append(
            host if host.dtype in (np.float32, np.float64) else host.astype(float_type())
        )
        return len(self.arrays) - 1

    def operator(self, operator: Operator) -> Node:
        coords = self.algebra.expressions(operator.coords)
        return {"coords": coords, "terms": self.algebra.operator(operator)}

    def matrix(self, matrix: OperatorMatrix) -> Node:
        return self.algebra.matrix(matrix)

    _array, _operator = array, operator
    _algebra = property(lambda self: self.algebra)


class Reader:
    def __init__(self, expressions: list[Any], arrays: list[np.ndarray]) -> None:
        if any(array.itemsize > float_type().itemsize for array in arrays):
            raise InputError(f"It holds float64 numbers. Call {ENABLE_FLOAT64} first.")
        self.algebra = Decoder(expressions)
        self._arrays = arrays
        self._extra_numbers = -sum(array.size for array in arrays)

    def host_array(self, position: int) -> np.ndarray:
        array = self._arrays[as_position(position)]
        # An array without entries still takes work for each of its rows.
        self._extra_numbers += math.prod(max(side, 1) for side in array.shape)
        require_limit(self._extra_numbers, MAX_EXTRA_NUMBERS, "The count of repeated or empty rows")
        return array.astype(float_type(), copy=False)

    def array(self, position: int | None) -> Any:
        return None if position is None else jax.device_put(self.host_array(position))

    def operator(self, node: Node) -> Operator:
        return self.algebra.operator(node["terms"], self.algebra.coordinates(node["coords"]))

    def matrix(self, node: Node) -> OperatorMatrix:
        require(node["coords"] is not None, "a matrix of operators has no coordinates")
        return self.algebra.matrix(node)

    _array, _operator = array, operator
    _algebra = property(lambda self: self.algebra)


def require(holds: Any, fault: str) -> None:
    """Refuse content that `save` cannot have written."""
    if not holds:
        raise ValueError(fault)
