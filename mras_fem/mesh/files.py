"""Mesh files, through meshio."""

import contextlib
import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..extras import require
from .geometry import cross

REGION_KEYS = ("gmsh:physical", "medit:ref", "cell_tags", "region", "regions")


def mesh_parts(path: str | PathLike[str], mesh: Any) -> tuple[Array, Array, dict[str, Array], Array | None]:
    """The points, triangles, named boundary edges and regions of a meshio mesh. Curved cells keep their corners."""
    tags: Any = next((mesh.cell_data[key] for key in REGION_KEYS if key in mesh.cell_data), None)
    names = {(int(value[1]), int(value[0])): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    triangles, regions = [], []
    boundaries: dict[str, list[Array]] = {}
    for number, block in enumerate(mesh.cells):
        groups = {
            name: np.asarray(members[number], dtype=int)
            for name, members in mesh.cell_sets.items()
            if not name.startswith("gmsh:") and members[number] is not None and len(members[number])
        }
        for tag in [] if tags is None else np.unique(tags[number]):
            groups[names.get((block.dim, int(tag)), str(tag))] = np.flatnonzero(tags[number] == tag)
        if block.dim == 1:
            for name, members in groups.items():
                boundaries.setdefault(name, []).append(block.data[members, :2])
        elif block.dim >= 2:
            pieces = _triangles(path, block, mesh.points)
            labels = np.full(len(block.data), "", dtype=object)
            for name, members in groups.items():
                labels[members] = name
            triangles.append(pieces)
            regions.append(np.repeat(labels, len(pieces) // len(labels)))
    if not triangles:
        raise InputError(f"{path} holds no triangles or quadrilaterals; export the surface elements too")
    labels = np.concatenate(regions).astype(str)
    edges = {name: np.concatenate(parts) for name, parts in boundaries.items()}
    return mesh.points, np.concatenate(triangles), edges, labels if (labels != "").any() else None


def open_mesh_file(name: str | PathLike[str]) -> Any:
    """The file as meshio reads it."""
    path = Path(name)
    meshio = require("meshio", "io", "reading a mesh file")
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    # meshio prints and calls sys.exit on a malformed file, and takes .msh for ANSYS unless told otherwise.
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed), path.open("rb") as file:
            mesh = meshio.read(path, "gmsh" if file.read(64).lstrip().startswith(b"$") else None)
    except (Exception, SystemExit) as error:
        reason = "" if isinstance(error, SystemExit) else f" ({error})"
        raise InputError(f"{path} is damaged or is not a mesh file{reason}; export it again") from None
    if "not closed" in printed.getvalue():
        raise InputError(f"{path} is truncated; export it again")
    return mesh


def _triangles(path: str | PathLike[str], block: Any, points: Array) -> Array:
    """The triangles of a block of cells, (k, 3). A quadrilateral gives two, along a diagonal that lies inside it."""
    if block.type.startswith("triangle"):
        return block.data[:, :3]
    if not block.type.startswith("quad"):
        raise InputError(f"{path} holds cells of type {block.type}; only 2D triangles and quadrilaterals are supported")
    quads = block.data[:, :4]
    a, b, c, d = points[quads.T]
    inside = cross(c - a, b - a) * cross(c - a, d - a) < 0
    quads = np.where(inside[:, None], quads, np.roll(quads, 1, axis=1))
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
