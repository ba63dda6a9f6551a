"""Kernels that are finite sums of modes, as plain data, and back."""

from typing import Any

from jaxgp.kernels import Kernel
from jaxgp.kernels._base import Unit


def write_modes(writer: Any, kernel: Kernel) -> dict[str, Any] | None:
    """None for a kernel of any other class."""
    return {"type": "Unit"} if type(kernel) is Unit else None


def read_modes(reader: Any, node: dict[str, Any]) -> Kernel:
    if node["type"] == "Unit":
        return Unit()
    raise KeyError(node["type"])
