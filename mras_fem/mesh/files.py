"""Mesh files, through meshio."""

import contextlib
import io
import re
import tempfile
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..arrays import Array
from ..errors import InputError
from .geometry import cross, extent

CORNERS = {"triangle": 3, "quad": 4, "wedge": 6, "hexahedron": 8}
REGION_KEYS = ("gmsh:physical", "medit:ref", "cell_tags", "region", "regions")


def mesh_parts(path: str | PathLike[str], mesh: Any) -> tuple[Array, Array, dict[str, Array], Array | None]:
    """The points, cells, named boundary edges and regions of a meshio mesh. Curved cells keep their corners."""
    tags: Any = next((mesh.cell_data[key] for key in REGION_KEYS if key in mesh.cell_data), None)
    names = {(int(value[1]), int(value[0])): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    solid = any(block.dim == 3 for block in mesh.cells)
    is_body = solid and all("tetra" in block.type.lower() for block in mesh.cells if block.dim == 3)
    points, depth = (mesh.points, np.empty(0)) if is_body else _in_the_plane(path, mesh, solid)
    triangles = np.empty((0, 3 + is_body), int)
    boundaries: dict[str, list[Array]] = {}
    regions: dict[str, list[Array]] = {}
    for number, block in enumerate(mesh.cells):
        groups = {
            name: np.asarray(members[number], dtype=int)
            for name, members in mesh.cell_sets.items()
            if not name.startswith("gmsh:") and members[number] is not None and len(members[number])
        }
        for tag in [] if tags is None else np.unique(tags[number]):
            groups[names.get((block.dim, int(tag)), str(tag))] = np.flatnonzero(tags[number] == tag)
        if block.dim == 1 and not solid or block.dim == 2 and is_body:
            for name, members in groups.items():
                boundaries.setdefault(name, []).append(block.data[members, : block.dim + 1])
        elif block.dim == 2 + solid:
            pieces = block.data[:, :4] if is_body else _triangles(path, block, points, depth)
            numbers = len(triangles) + np.arange(len(pieces)).reshape(len(block.data), -1)
            triangles = np.vstack([triangles, pieces])
            for name, members in groups.items():
                regions.setdefault(name, []).append(numbers[members].ravel())
    if not len(triangles):
        raise InputError(f"{path} holds no triangles or quadrilaterals; export the surface elements too")
    # Gmsh's format 2 writes a cell once for each of its groups.
    _, firsts, which = np.unique(np.sort(triangles), axis=0, return_index=True, return_inverse=True)
    members_of = {name: np.unique(which.ravel()[np.concatenate(parts)]) for name, parts in regions.items()}
    labels = _labels(members_of, len(firsts))[np.argsort(firsts)] if regions else None
    joined = _welded(points, triangles := triangles[np.sort(firsts)])
    edges = {name: joined[np.concatenate(parts)] for name, parts in boundaries.items()}
    return points, joined[triangles], edges, labels


def _labels(groups: dict[str, Array], count: int) -> Array:
    """Each cell's region. A group gives way to those inside it, and where two only overlap, both name the cell."""
    labels = np.full(count, "", dtype=object)
    is_shared = np.bincount(np.concatenate(list(groups.values())), minlength=count) > 1
    shared = [cells for cells in groups.values() if is_shared[cells].all()]
    for name, cells in groups.items():
        inside = [other for other in shared if len(other) < len(cells) and np.isin(other, cells).all()]
        own = np.setdiff1d(cells, np.concatenate([cells[:0], *inside]))
        labels[own] = np.where(labels[own] == "", name, labels[own] + f"+{name}")
    return labels.astype(str)


def open_mesh_file(*names: str | PathLike[str]) -> Any:
    """A file as meshio reads it. Several files, or the pieces that a .pvtu file lists, become one mesh."""
    import meshio

    pieces = [piece for name in names for piece in _pieces(Path(name), meshio)]
    if len(pieces) == 1:
        return pieces[0]
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    cells = [
        (block.type, block.data + start) for piece, start in zip(pieces, starts, strict=False) for block in piece.cells
    ]
    on_points, on_cells = (
        set.intersection(*(set(getattr(one, kind)) for one in pieces)) for kind in ("point_data", "cell_data")
    )
    point_data = {name: np.concatenate([piece.point_data[name] for piece in pieces]) for name in sorted(on_points)}
    cell_data = {name: [data for piece in pieces for data in piece.cell_data[name]] for name in sorted(on_cells)}
    return meshio.Mesh(np.concatenate([piece.points for piece in pieces]), cells, point_data, cell_data)


def _pieces(path: Path, meshio: Any) -> list[Any]:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    printed = io.StringIO()  # meshio prints and calls sys.exit on a malformed file
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            if path.suffix.lower() == ".pvtu":
                listed = [path.parent / piece.attrib["Source"] for piece in ElementTree.parse(path).iter("Piece")]
                pieces = [_read(file, meshio) for file in listed or [path]]
            else:
                pieces = [_read(path, meshio)]
    except (Exception, SystemExit) as error:
        reason = "" if isinstance(error, SystemExit) else f" ({error})"
        raise InputError(f"{path} is damaged or is not a mesh file{reason}; export it again") from None
    if "not closed" in printed.getvalue():
        raise InputError(f"{path} is truncated; export it again")
    return pieces


def _read(path: Path, meshio: Any) -> Any:
    """meshio, helped past three sound kinds of file that it refuses."""
    from unittest import mock  # slow to import

    with path.open("rb") as file:
        start = file.read(512)
    if start.lstrip().startswith(b"$"):  # it would take .msh for ANSYS

        def mesh(*arguments: Any, cell_data: dict[str, Any], **more: Any) -> Any:
            """With Gmsh's SaveAll, some blocks have no physical tag. The groups are in the cell sets all the same."""
            whole = {key: data for key, data in cell_data.items() if len(data) == len(arguments[1])}
            return meshio.Mesh(*arguments, cell_data=whole, **more)

        with mock.patch.object(meshio.gmsh._gmsh41, "Mesh", mesh):
            return meshio.read(path, "gmsh")
    newer = re.compile(rb"(<VTKFile[^>]*version=.)2\.\d")  # version 2 only reordered the nodes of curved hexahedra
    if not newer.search(start):
        return meshio.read(path)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "copy.vtu")).write_bytes(newer.sub(rb"\g<1>1.0", path.read_bytes(), 1))
        return meshio.read(copy)


def _in_the_plane(path: str | PathLike[str], mesh: Any, solid: bool) -> tuple[Array, Array]:
    """The points without the axis along which they have one value or, in one layer of cells, two. And that axis."""
    points = mesh.points
    for axis in range(2, -1, -1) if points.shape[1] == 3 and len(points) else ():
        depth = points[:, axis] - points[:, axis].min()
        if (np.minimum(depth, depth.max() - depth if solid else np.inf) <= 1e-6 * extent(points)).all():
            return np.delete(points, axis, axis=1), depth
    if solid:
        raise InputError(
            f"{path} holds a 3D mesh of more than one layer of cells; export it as tetrahedra, or a slice of it"
        )
    return points, np.zeros(len(points))


def _welded(points: Array, triangles: Array) -> Array:
    """For each point, the one that stands for it. If the mesh is in pieces, points at one place become one."""
    links = csr_array(
        (np.ones(triangles.size), (triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())), (len(points),) * 2
    )
    used, joined = np.unique(triangles), np.arange(len(points))
    if np.ptp(connected_components(links, directed=False)[1][used]):
        pairs = KDTree(points[used]).query_pairs(1e-6 * extent(points), output_type="ndarray")
        np.minimum.at(joined, used[pairs[:, 1]], used[pairs[:, 0]])
    return joined


def _triangles(path: str | PathLike[str], block: Any, points: Array, depth: Array) -> Array:
    """The triangles of a block of cells, (k, 3). A quadrilateral gives two, along a diagonal that lies inside it.

    A cell of a single layer counts by its lower face.
    """
    kind = block.type.lower().removeprefix("vtk_lagrange_")
    corners = next((count for name, count in CORNERS.items() if kind.startswith(name)), None)
    if corners is None:
        raise InputError(f"{path} holds cells of type {block.type}; we read triangles, quadrilaterals and tetrahedra")
    cells = block.data[:, :corners]
    if block.dim == 3:
        cells = np.take_along_axis(cells, np.argsort(depth[cells], axis=1)[:, : corners // 2], axis=1)
        spokes = points[cells] - points[cells].mean(axis=1, keepdims=True)
        cells = np.take_along_axis(cells, np.argsort(np.arctan2(spokes[..., 1], spokes[..., 0]), axis=1), axis=1)
    if cells.shape[1] == 3:
        return cells
    quads = cells
    a, b, c, d = points[quads.T]
    inside = cross(c - a, b - a) * cross(c - a, d - a) < 0
    quads = np.where(inside[:, None], quads, np.roll(quads, 1, axis=1))
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
