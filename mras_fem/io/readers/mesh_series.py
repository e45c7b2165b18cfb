"""Values on a mesh, as simulation programs write them: a file for each frame, and ParaView's index of such files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mesh.files import mesh_parts, open_mesh_file
from ...mesh.geometry import extent
from ...mesh.mesh import Mesh
from ..files import reading
from .stack import Axis, Choice, Stack

MESH_SUFFIXES = (".vtu", ".vtk", ".msh", ".pvtu")


def pvd_stack(path: Path, variable: str | None) -> Stack:
    """The series that a ParaView index lists. Files of one time are the pieces of one frame."""
    frames: dict[float, list[Path]] = {}
    with reading(path, "a PVD file"):
        for entry in ElementTree.parse(path).iter("DataSet"):
            frames.setdefault(float(entry.attrib["timestep"]), []).append(path.parent / entry.attrib["file"])
        times, files = zip(*sorted(frames.items()), strict=True)
    stack = mesh_files_stack(files, variable)
    stack.axes["t"] = Axis(len(times), np.array(times), source=path.name)
    return stack


def mesh_files_stack(frames: Sequence[Sequence[Path]], variable: str | None) -> Stack:
    """A frame from each list of pieces."""
    first = open_mesh_file(*frames[0])

    def contents() -> Iterator[Any]:
        for pieces in frames:
            yield same_mesh(pieces[0], open_mesh_file(*pieces), first)

    return fields_stack(frames[0][0], first, variable, len(frames), contents)


def same_mesh(where: Path, content: Any, first: Any) -> Any:
    """The content, if its mesh is that of the first frame."""
    points = content.points
    if points.shape != first.points.shape or abs(points - first.points).max() > 1e-6 * extent(first.points):
        raise InputError(
            f"the mesh in {where} moves or changes from frame to frame; interpolate the series onto one mesh"
        )
    return content


def fields_stack(path: Path, first: Any, variable: str | None, count: int, contents: Any) -> Stack:
    """One function of the meshio meshes that `contents()` yields. The components of a vector are channels."""
    mesh = Mesh(*mesh_parts(path, first))
    names = [name for name in first.point_data if not name.startswith(("gmsh:", "vtk"))]
    on_cells = [name for name in first.cell_data if not name.startswith(("gmsh:", "vtk")) and name not in names]
    scalars = [name for name in names if np.size(first.point_data[name]) == len(first.points)]
    candidates = [variable] if variable in names + on_cells else [] if variable else scalars or names or on_cells
    if not names + on_cells:
        raise InputError(f"{path} has no values on its mesh. Give the frames as DATA, and a bare mesh as --mesh")
    if len(candidates) != 1:
        raise InputError(f"{path} has the functions {', '.join(names + on_cells)}; choose one with --variable")
    name = str(candidates[0])

    def values(content: Any) -> Array:
        if name not in (content.point_data if name in names else content.cell_data):
            raise InputError(f"a later frame of the series of {path} lacks {name}")
        found = content.point_data[name] if name in names else _at_vertices(content, name)
        return np.reshape(found, (len(first.points), -1))

    def read(choice: Choice) -> Iterator[Array]:
        return (values(content)[:, choice["channel"]] for content in contents())

    axes = {"t": Axis(count), "vertex": Axis(len(first.points)), "channel": Axis(values(first).shape[1])}
    note = f"the function {name}" + (
        ", whose values on cells are averaged at the vertices" if name not in names else ""
    )
    return Stack(axes, read, mesh, [note])


def _at_vertices(content: Any, name: str) -> Array:
    """The mean over the cells round each point, with more weight for the nearer. Points at one place share it."""
    places = np.unique(content.points, axis=0, return_inverse=True)[1].ravel()
    blocks = zip(content.cells, content.cell_data[name], strict=True)
    solid = [(block.data, np.reshape(data, (len(block), -1))) for block, data in blocks if block.dim >= 2]
    sums = np.zeros((len(places), solid[0][1].shape[1] + 1))
    for cells, data in solid:
        corners = content.points[cells]
        weights = 1 / np.maximum(np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2), 1e-300)
        np.add.at(sums, places[cells], weights[..., None] * np.column_stack([data, np.ones(len(data))])[:, None])
    return (sums[:, :-1] / np.maximum(sums[:, -1:], 1e-300))[places]
