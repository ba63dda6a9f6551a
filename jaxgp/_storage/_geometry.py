"""A flow's geometry as plain data, and back."""

from typing import Any

import numpy as np

from jaxgp._bridge._formulas import Formulas
from jaxgp._bridge._geometry import Geometry
from jaxgp._errors import InputError
from jaxgp._priors._flow._centrelines import Loop
from jaxgp._priors._flow._distances import Polylines
from jaxgp._priors._flow._geometry import FlowGeometry
from jaxgp._priors._flow._region import Region
from jaxgp._priors._flow._sliding import Slide
from jaxgp._storage._tables import Node, Reader, Writer, require

# Each level, slide and loop is traced on its own.
MAX_PARTS = 1000

# Each part's arrays, with their shapes. A named size must be the same throughout.
_ARRAYS: dict[type, dict[str, tuple[str | int, ...]]] = {
    Region: {
        "origin": ("dimension",),
        "size": (),
        "skin": (),
        "outline": ("edges", 2, 2),
        "orientations": ("levels",),
    },
    Polylines: {
        "segments": ("segments", 2, 2),
        "owners": ("lines", "segments"),
        "sides": ("segments",),
    },
    Slide: {"anchor": (2,), "velocity": (2,), "tangent": (2,)},
    Loop: {"segments": ("segments", 2, 3), "real": ("segments",), "area": ()},
    FlowGeometry: {
        "speed": (),
        "width": (),
        "nose": (),
        "centre": ("dimension",),
        "reaches": ("levels",),
        "slips": ("walls",),
        "bodies": ("bodies", "walls"),
        "extent": ("dimension", 2),
    },
}
_POSITIVE = ("size", "speed", "width", "reaches")


def write_geometry(writer: Writer, geometry: Geometry) -> Node:
    if type(geometry) is not FlowGeometry:
        raise InputError(f"Cannot save the geometry {type(geometry).__name__}: it is code.")

    def arrays(part: Any) -> Node:
        return {name: writer.array(getattr(part, name)) for name in _ARRAYS[type(part)]}

    def formulas(held: Formulas | None) -> Node | None:
        if held is None:
            return None
        coords, expressions = map(writer.algebra.expressions, (held.coords, held.expressions))
        return {"coords": coords, "expressions": expressions}

    def slide(own: Slide) -> Node:
        moving = {"formulas": formulas(own.formulas), "level": formulas(own.level)}
        return arrays(own) | moving | {"wall": own.wall, "is_thin": own.is_thin}

    region = geometry.region
    return arrays(geometry) | {
        "type": "Flow",
        "region": arrays(region),
        "levels": [*map(formulas, region.levels)],
        "halves": list(geometry.halves),
        "axisymmetric": bool(region.axisymmetric),
        "has_layer": geometry.has_layer,
        "polylines": None if geometry.polylines is None else arrays(geometry.polylines),
        "slides": [*map(slide, geometry.slides)],
        "loops": [*map(arrays, geometry.loops)],
    }


def read_geometry(reader: Reader, node: Node) -> Geometry:
    if node["type"] != "Flow":
        raise KeyError(node["type"])
    if max(len(node[name]) for name in ("levels", "slides", "loops")) > MAX_PARTS:
        raise InputError(f"The number of walls is past the file format's limit of {MAX_PARTS:,}.")
    sizes = {"levels": len(node["levels"])}

    def formulas(held: Node | None, count: int) -> Any:
        if held is None:
            return None
        coords = reader.algebra.coordinates(held["coords"])
        sizes.setdefault("dimension", len(coords))
        _require(len(coords) == sizes["dimension"] and len(held["expressions"]) == count, "formula")
        return Formulas(coords, reader.algebra.expressions(held["expressions"]))

    def slide(own: Node) -> Slide:
        _require(type(own["wall"]) is int and 0 <= own["wall"] < sizes["walls"], "sliding wall")
        return Slide(
            **_arrays(reader, own, Slide, sizes),
            wall=own["wall"],
            is_thin=bool(own["is_thin"]),
            formulas=formulas(own["formulas"], 2),
            level=formulas(own["level"], 1),
        )

    region = Region(
        **_arrays(reader, node["region"], Region, sizes),
        levels=tuple(formulas(dict(level), 1) for level in node["levels"]),
        axisymmetric=bool(node["axisymmetric"]),
    )
    polylines = None
    if node["polylines"] is not None:
        polylines = Polylines(**_arrays(reader, node["polylines"], Polylines, sizes))
    sizes["walls"] = sizes.get("lines", 0) + sizes["levels"]
    planar = polylines is not None or region.axisymmetric or node["slides"]
    allowed = (2,) if planar else (3,) if node["loops"] else (2, 3)
    _require(sizes["dimension"] in allowed and len(node["halves"]) == sizes["levels"], "walls")
    return FlowGeometry(
        **_arrays(reader, node, FlowGeometry, sizes),
        region=region,
        polylines=polylines,
        slides=tuple(map(slide, node["slides"])),
        loops=tuple(Loop(**_arrays(reader, own, Loop, {})) for own in node["loops"]),
        halves=tuple(map(bool, node["halves"])),
        has_layer=bool(node["has_layer"]),
    )


def _arrays(reader: Reader, node: Node, kind: type, sizes: dict[str, int]) -> Node:
    """A part's checked arrays. `sizes` collects the named sizes."""
    arrays = {name: reader.array(node[name]) for name in _ARRAYS[kind]}
    for name, shape in _ARRAYS[kind].items():
        values = np.asarray(arrays[name])
        _require(values.ndim == len(shape), name)
        for size, found in zip(shape, values.shape, strict=True):
            _require(found == (sizes.setdefault(size, found) if type(size) is str else size), name)
        _require(np.isfinite(values).all() and (name not in _POSITIVE or (values > 0).all()), name)
    return arrays


def _require(holds: Any, name: str) -> None:
    require(holds, f"the geometry's {name} is not sound")
