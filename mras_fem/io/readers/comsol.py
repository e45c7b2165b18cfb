"""COMSOL's spreadsheet: lines that begin with %, then a row for each point: x, y and a column for each time."""

import re
from itertools import takewhile

import numpy as np
from scipy.spatial import Delaunay

from ...errors import InputError
from ...mesh.geometry import cross
from ...mesh.mesh import Mesh
from ..files import reading
from .matrices import Matrix
from .stack import Axis, Stack
from .tables import Table

COLUMN = re.compile(r"([^\s,;\"()]+)(?:\s*\([^@]*\))?\s*@\s*t\s*=\s*([-+\d.eE]+)")
GAP = 4.0  # a triangle spans a hole if a side is so many times the longest way from a corner to its nearest point


def comsol_header(table: Table) -> list[str]:
    """The header's lines, if it is such a table."""
    header = list(takewhile(lambda line: line.startswith("%") or not line.strip(), table.lines()))
    return header if any(COLUMN.search(line) for line in header) else []


def comsol_stack(table: Table) -> Stack:
    """The table has no triangles, so the points are joined by Delaunay's rule, unless the user gives the mesh."""
    path, hints, variable = table.path, table.hints, table.hints.use("variable")
    header = "\n".join(comsol_header(table))
    columns = COLUMN.findall(header)
    values = Matrix(table, numbered=True).whole()
    names = list(dict.fromkeys(name for name, _ in columns))
    if values.shape[1:] != (len(columns) + 2,):
        raise InputError(
            f"{path} is a table of COMSOL's, but not of x, y and a column for each time; export a 2D data set"
        )
    if (nodes := re.search(r"Nodes[:,;\s]+(\d+)", header)) and int(nodes[1]) != len(values):
        raise InputError(f"{path} has {len(values)} of the {nodes[1]} rows that its header announces; export it again")
    if variable not in names and (variable or len(names) > 1):
        raise InputError(f"{path} has the functions {', '.join(names)}; choose one with --variable")
    chosen = [n for n, (name, _) in enumerate(columns) if name == (variable or names[0])]
    points, notes = values[:, :2], ["a table of COMSOL's"]
    with reading(path, "a table of COMSOL's"):
        times = np.array([float(columns[n][1]) for n in chosen])
        mesh = hints.mesh or _joined(points)
    if hints.mesh is None:
        notes.append("its points are joined into triangles here; for a domain with holes or notches, give --mesh")
    elif len(points) != len(mesh.kept_points) or not np.allclose(
        points[mesh.kept_points], mesh.points, atol=1e-5 * mesh.side
    ):
        raise InputError(f"the points of {path} are not those of the mesh, in its order")
    if re.search(r"(?im)^%\s*r[\s,;]+z[\s,;]", header):
        mesh = mesh.changed("cylinder")
        notes.append("its columns are r and z, so the mesh is that of a body of revolution")
    unit = re.search(r"Length unit[:,;\s]+(\S+)", header)
    axes = {"t": Axis(len(times), times, source="the header"), "vertex": Axis(len(points), unit=unit and unit[1])}
    return Stack(axes, lambda _: iter(values[:, 2:].T[chosen]), mesh, notes)


def _joined(points: np.ndarray) -> Mesh:
    triangles = Delaunay(points).simplices
    sides = points[triangles] - points[np.roll(triangles, 1, axis=1)]
    lengths, nearest = np.linalg.norm(sides, axis=2), np.full(len(points), np.inf)
    np.minimum.at(nearest, triangles, np.minimum(lengths, np.roll(lengths, -1, axis=1)))
    sound = abs(cross(sides[:, 0], sides[:, 1])) > 1e-6 * lengths.max(axis=1) ** 2
    return Mesh(points, triangles[sound & (lengths.max(axis=1) < GAP * nearest[triangles].max(axis=1))])
