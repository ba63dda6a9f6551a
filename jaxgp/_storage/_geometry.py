"""A field's geometry as plain data, and back."""

from typing import Any

from jaxgp._bridge._geometry import Geometry
from jaxgp._errors import InputError


def write_geometry(writer: Any, geometry: Geometry) -> dict[str, Any]:
    raise InputError(f"Cannot save the geometry {type(geometry).__name__}.")


def read_geometry(reader: Any, node: dict[str, Any]) -> Geometry:
    raise KeyError(node["type"])
