"""XDMF series, as FEniCS, DOLFINx and meshio write them. Each function may have a temporal collection of its own."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..files import reading
from .mesh_series import fields_stack, same_mesh
from .stack import Axis, Stack

CELLS = {"triangle": "triangle", "triangle_6": "triangle6", "tri_6": "triangle6", "quadrilateral": "quad"}
CELLS |= {"quadrilateral_9": "quad9", "hexahedron": "hexahedron", "wedge": "wedge"}


def xdmf_stack(path: Path, variable: str | None) -> Stack:
    """One function's series, with its mesh."""
    import meshio

    functions = dict[str, dict[float, tuple[Element, Element]]]()
    with reading(path, "an XDMF series"):
        root = ElementTree.parse(path).getroot()
        for grid in root.iter("Grid"):
            if (time := grid.find("Time")) is not None and "Value" in time.attrib:
                for attribute in grid.findall("Attribute"):
                    functions.setdefault(attribute.attrib["Name"], {})[float(time.attrib["Value"])] = grid, attribute
    if variable not in functions and (variable or len(functions) != 1):
        raise InputError(
            f"{path} has the functions {', '.join(functions) or 'none'} in time; choose one with --variable"
        )
    name = variable or next(iter(functions))
    times = sorted(functions[name])

    def content(t: float) -> Any:
        grid, attribute = functions[name][t]
        with reading(path, "an XDMF series"):
            # A grid without a mesh of its own includes the first.
            topology, geometry = ([*grid.iter(tag), *root.iter(tag)][0] for tag in ("Topology", "Geometry"))
            kind = topology.get("TopologyType", topology.get("Type", ""))
            if kind.lower() not in CELLS or attribute.get("ItemType") == "FiniteElementFunction":
                raise InputError(
                    f"{path} has {kind} cells, or a checkpoint's function; write values at the nodes of a 2D mesh"
                )
            cells = _data(path, topology).astype(int)
            values = _data(path, attribute)
            data = (
                {"cell_data": {name: [values]}} if attribute.get("Center") == "Cell" else {"point_data": {name: values}}
            )
            return meshio.Mesh(_data(path, geometry), [(CELLS[kind.lower()], cells)], **data)

    def contents() -> Iterator[Any]:
        return (same_mesh(path, content(t), first) for t in times)

    first = content(times[0])
    stack = fields_stack(path, first, name, len(times), contents)
    stack.axes["t"] = Axis(len(times), np.array(times), source=path.name)
    return stack


def _data(path: Path, element: Element) -> Array:
    item = next(element.iter("DataItem"))
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    text = (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), float).reshape(shape)
    if item.get("Format") != "HDF":
        raise InputError(f"{path} keeps its values as {item.get('Format')}; write them as HDF5 or XML")
    file, _, name = text.rpartition(":")
    with require("h5py", "io", "reading an XDMF series").File(path.parent / file, "r") as stored:
        return stored[name][()].reshape(shape)
