"""Export for ParaView: one VTU file for each snapshot, and a PVD file that lists them in time."""

from html import escape
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from ...arrays import Array
from ...assembly.field import Field
from ...assembly.quadrature import lattice
from ..files import PathName, atomically, writable_folder
from .result import Result

CELL_TYPES = {2: "line", 3: "triangle", 4: "tetra"}  # by their corners


def export_paraview(result: Result, folder: PathName) -> Path:
    """Write the files and return the path of the index. Each triangle is cut along its nodes, so none is lost."""
    import meshio

    folder, space = writable_folder(folder), result.state.parts[0].space
    points, facets = lattice(space.order, result.mesh.dimension)
    local_nodes = space.element.basis(points).argmax(axis=1)
    triangles = space.dofs[local_nodes[facets]].transpose(2, 0, 1).reshape(-1, facets.shape[1]).astype(int)
    nodes = np.pad(space.nodes, ((0, 0), (0, 3 - result.mesh.dimension)))
    index = Element("VTKFile", type="Collection", version="0.1")
    collection = SubElement(index, "Collection")
    for number, time in enumerate(result.snapshots[result.clock]):
        cells = {"parameter": result.snapshots["parameter"][number], "true_parameter": result.true_parameter}
        cells["determinacy"] = result.snapshots["determinacy"][number]
        if number == len(result.snapshots[result.clock]) - 1:  # only the final estimates are kept
            for name, (value, sd) in result.estimates.items():
                if isinstance(value, Field) and not np.isnan(sd.values).all():
                    cells |= {f"value_of_{name}": value.values, f"sd_of_{name}": sd.values}
        on_cells = {name: [np.repeat(values, len(facets))] for name, values in cells.items() if values is not None}
        on_nodes: dict[str, Array] = {
            name: result.snapshots[name][number] for name in ("state", "true_state") if name in result.snapshots
        }
        if len(species := result.state.space.species) > 1:
            on_nodes = dict(zip(species, np.split(on_nodes["state"], len(species)), strict=True))
        grid = meshio.Mesh(nodes, [(CELL_TYPES[facets.shape[1]], triangles)], _spelt(on_nodes), _spelt(on_cells))
        with atomically(folder / f"result_{number:04d}.vtu") as path:
            grid.write(path)
        SubElement(collection, "DataSet", timestep=repr(float(time)), file=f"result_{number:04d}.vtu")
    with atomically(folder / "result.pvd") as path:
        ElementTree(index).write(path, encoding="utf-8", xml_declaration=True)
    return folder / "result.pvd"


def _spelt(arrays: dict[str, Any]) -> dict[str, Any]:
    """meshio writes a name as it is, in the system's encoding. So it gets each in XML's own ASCII."""
    return {escape(name).encode("ascii", "xmlcharrefreplace").decode(): one for name, one in arrays.items()}
