"""Export for ParaView: one VTU file for each snapshot, and a PVD file that lists them in time."""

import base64
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from ...arrays import Array
from ...assembly.field import Field
from ...assembly.quadrature import lattice
from ..files import PathName, writable_folder
from .result import Result

CELL_TYPES = {2: 3, 3: 5}  # VTK's numbers for a line and a triangle, by their corners
TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}


def export_paraview(result: Result, folder: PathName) -> Path:
    """Write the files and return the path of the index. Each triangle is cut along its nodes, so none is lost."""
    folder, space = writable_folder(folder), result.state.parts[0].space
    points, facets = lattice(space.order, result.mesh.dimension)
    local_nodes = space.element.basis(points).argmax(axis=1)
    triangles = space.dofs[local_nodes[facets]].transpose(2, 0, 1).reshape(-1, facets.shape[1]).astype(int)
    index = Element("VTKFile", type="Collection", version="0.1")
    collection = SubElement(index, "Collection")
    for number, time in enumerate(result.snapshots[result.clock]):
        cells = {"parameter": result.snapshots["parameter"][number], "true_parameter": result.true_parameter}
        cells["determinacy"] = result.snapshots["determinacy"][number]
        if number == len(result.snapshots[result.clock]) - 1:  # only the final estimates are kept
            for name, (value, sd) in result.estimates.items():
                if isinstance(value, Field) and not np.isnan(sd.values).all():
                    cells |= {f"value_of_{name}": value.values, f"sd_of_{name}": sd.values}
        on_cells = {name: np.repeat(values, len(facets)) for name, values in cells.items() if values is not None}
        on_nodes: dict[str, Array] = {
            name: result.snapshots[name][number] for name in ("state", "true_state") if name in result.snapshots
        }
        if len(species := result.state.space.species) > 1:
            on_nodes = dict(zip(species, np.split(on_nodes["state"], len(species)), strict=True))
        _write_grid(folder / f"result_{number:04d}.vtu", space.nodes, triangles, on_nodes, on_cells)
        SubElement(collection, "DataSet", timestep=repr(float(time)), file=f"result_{number:04d}.vtu")
    ElementTree(index).write(folder / "result.pvd", encoding="utf-8", xml_declaration=True)
    return folder / "result.pvd"


def _write_grid(
    path: Path, points: Array, triangles: Array, on_nodes: dict[str, Array], on_cells: dict[str, Array]
) -> None:
    root = Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order="LittleEndian", header_type="UInt64")
    counts = {"NumberOfPoints": str(len(points)), "NumberOfCells": str(len(triangles))}
    piece = SubElement(SubElement(root, "UnstructuredGrid"), "Piece", counts)
    cells = {
        "connectivity": triangles.ravel(),
        "offsets": triangles.shape[1] * np.arange(1, len(triangles) + 1),
        "types": np.full(len(triangles), CELL_TYPES[triangles.shape[1]], np.uint8),
    }
    sections = {"Points": {"Points": np.pad(points, ((0, 0), (0, 3 - points.shape[1])))}, "Cells": cells}
    for section, arrays in (sections | {"PointData": on_nodes, "CellData": on_cells}).items():
        parent = SubElement(piece, section)
        for name, values in arrays.items():
            kind, dtype = TYPES[values.dtype.kind]
            components = {"NumberOfComponents": str(values.shape[1])} if values.ndim == 2 else {}
            data = values.astype(dtype).tobytes()
            array = SubElement(parent, "DataArray", components, type=kind, Name=name, format="binary")
            array.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
