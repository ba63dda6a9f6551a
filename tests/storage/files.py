"""Files built and taken apart as the manual describes them, with no code of jaxgp's."""

import contextlib
import hashlib
import json
import math
import struct
import sys

import numpy as np


def sealed(header, arrays=(), version=1):
    """The bytes of a file, with a right checksum."""
    layout = [{"dtype": array.dtype.name, "shape": array.shape} for array in arrays]
    text = (header if isinstance(header, str) else json.dumps({"arrays": layout} | header)).encode()
    rest = text + b"".join(array.tobytes() for array in arrays)
    body = b"\x89JAXGP\r\n" + struct.pack("<IQQ", version, len(text), 60 + len(rest)) + rest
    return body + hashlib.sha256(body).digest()


def opened(content):
    """The header and the arrays."""
    start = 28 + struct.unpack_from("<Q", content, 12)[0]
    header, arrays = json.loads(content[28:start]), []
    for entry in header.pop("arrays"):
        array = np.frombuffer(content, entry["dtype"], math.prod(entry["shape"]), start)
        arrays.append(array.reshape(entry["shape"]))
        start += array.nbytes
    return header, arrays


def multiplier(*nodes):
    """The operator that multiplies by the last node. Node 0 is `x`."""
    value = {"coords": [0], "terms": [[[0], len(nodes)]]}
    return {"kind": "Operator", "value": value, "expressions": [["Symbol", "x", {}], *nodes]}


def matrix(positions, *nodes, order=0):
    """A column whose entries are these nodes, each times a derivative. Node 0 is `x`."""
    entries = [[[[order], position]] for position in positions]
    value = {"shape": [len(entries), 1], "coords": [0], "entries": entries}
    return multiplier(*nodes) | {"kind": "OperatorMatrix", "value": value}


def doubled(head, times, first=0):
    """Nodes that each take the one before twice, from the position `first` on."""
    return [[head, [position, position]] for position in range(first, first + times)]


class OverBudget(BaseException):
    """No handler in the code under test takes it for a fault of the file."""


@contextlib.contextmanager
def at_most_calls(budget):
    """Bounds work in calls of Python functions, which unlike seconds are alike on all machines."""
    left = budget

    def count(frame, event, argument):
        nonlocal left
        left -= 1
        if left < 0:
            raise OverBudget

    before = sys.gettrace()
    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(before)
    assert left >= 0
