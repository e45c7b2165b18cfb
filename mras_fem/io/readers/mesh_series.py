"""Series of values at the vertices of a mesh, as simulation programs write them: PVD, XDMF, or one file a frame."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ...mesh.files import mesh_parts, open_mesh_file
from ...mesh.mesh import Mesh
from ..files import reading
from .stack import Stack

MESH_SUFFIXES = (".vtu", ".vtk", ".msh")


def mesh_file_stack(path: Path, variable: str | None) -> Stack:
    """One frame: the point data of a mesh file."""
    content = open_mesh_file(path)
    name = _choose(path, content.point_data, variable)
    return Stack(1, (len(content.points),), lambda: iter([open_mesh_file(path).point_data[name].ravel()]))


def pvd_entries(path: Path) -> tuple[list[Path], list[float]]:
    """The files that a ParaView index lists, and their times."""
    with reading(path, "a PVD file"):
        entries = sorted(
            (float(e.attrib["timestep"]), e.attrib["file"]) for e in ElementTree.parse(path).iter("DataSet")
        )
        times, names = zip(*entries, strict=True)
    return [path.parent / name for name in names], list(times)


def xdmf_stack(path: Path, variable: str | None) -> Stack:
    """The time series of an XDMF file, with its mesh."""
    meshio = require("meshio", "io", "reading an XDMF series")
    with reading(path, "an XDMF series"), meshio.xdmf.TimeSeriesReader(path) as reader:
        mesh = Mesh(*mesh_parts(path, meshio.Mesh(*reader.read_points_cells())))
        times = [reader.read_data(step)[0] for step in range(reader.num_steps)]
        name = _choose(path, reader.read_data(0)[1], variable)

    def read() -> Iterator[Array]:
        with meshio.xdmf.TimeSeriesReader(path) as reader:
            reader.read_points_cells()
            for step in range(len(times)):
                with reading(path, "an XDMF series"):
                    values = reader.read_data(step)[1][name].ravel()
                yield values

    return Stack(len(times), mesh.kept_points.shape, read, {"times": times}, mesh)


def _choose(path: Path, point_data: dict[str, Any], variable: str | None) -> str:
    names = [name for name, values in point_data.items() if np.size(values) == len(values)]
    if variable in names or (variable is None and len(names) == 1):
        return variable or names[0]
    if not names:
        raise InputError(f"{path} has no values at its vertices. Give the frames as DATA, and a bare mesh as --mesh")
    raise InputError(f"{path} has the values {', '.join(names)} at its vertices; choose one with --variable")
