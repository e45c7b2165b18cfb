"""Find the frames among the arrays of a file, and what their axes are.

A file may name its axes (dimension scales, NetCDF, xarray), follow a known layout (ours, py-pde's, PDEBench's), or say
nothing. Only then do the lengths of the times and coordinates beside it decide.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mesh.mesh import Mesh
from .hints import Hints
from .stack import IN_A_FRAME, Axis, Choice, Stack, Variable, check_frame_size, plain_axes
from .times import TIMES
from .variables import choose_variable, open_variables

COMPANIONS = {
    "t": TIMES,
    "x": ("x", "x-coordinate", "lon", "longitude"),
    "y": ("y", "y-coordinate", "lat", "latitude"),
    "z": ("z", "z-coordinate"),
}
MESH_KEYS = ("points", "triangles", "regions")
LETTERS = {"t": "t", "y": "y", "x": "x", "v": "vertex", "c": "channel", "z": "z", "s": "series"}
MEANINGS = {
    "t": r"t|times?(_?\w+)?|\w+_time|frames?|steps?",
    "y": r"n?y(_\w+|[ct])?|lat(itude)?|rows?|northing",
    "x": r"n?x(_\w+|[ct])?|lon(gitude)?|col(umn)?s?|easting",
    "z": r"n?z(_\w+)?|depth|height|lev(el)?|slices?",
    "series": r"series|positions?|samples?|runs?|members?",
}


def array_stack(path: Path, hints: Hints) -> Stack:
    """The frames of a NumPy, MATLAB, HDF5 or NetCDF file."""
    variables, mesh = open_variables(path), hints.mesh
    if mesh is None and {"points", "triangles"} <= set(variables):
        points, triangles, regions = (variables[key].load() if key in variables else None for key in MESH_KEYS)
        mesh = Mesh(points, triangles, regions=regions)
    candidates = [name for name, array in variables.items() if len(array.shape) == 3]
    candidates = candidates or [name for name, array in variables.items() if len(array.shape) > 3]
    vertices = {len(mesh.kept_points), len(mesh.points)} if mesh else set()
    flat = {name: array.shape for name, array in variables.items() if len(array.shape) == 2 and mesh}
    candidates += [n for n, shape in flat.items() if n == "values" or n not in MESH_KEYS and vertices & set(shape)]
    if not candidates and len(variables) == 1 and len(next(iter(variables.values())).shape) == 2 and mesh is None:
        raise InputError(f"{path} holds a single frame, and at least 2 are needed; for a series on a mesh, give --mesh")
    standard: list[str] = [n for n in ("frames", "values") if n in variables and len(variables[n].shape) > 1]
    name = choose_variable(path, variables, hints.use("variable"), standard[:1] or candidates)
    shape, known = variables[name].shape, _companions(variables, name)
    if len(shape) < 3 - bool(mesh) or 0 in shape:
        raise InputError(f"{name} in {path} has shape {shape}, but frames need the three axes t, y and x")

    on_mesh = mesh is not None and (len(shape) == 2 or name == "values" and shape[1] in vertices)
    usual = ["t", "vertex"] if on_mesh else list("yxt" if path.suffix.lower() == ".mat" else "tyx")
    names, source = None, "the lengths of the axes"
    if path.suffix.lower() == ".npz" and name in standard and len(shape) > 3 and "z" in known:
        names, source = ["t", "z", "y", "x", "species"][: len(shape)], "our layout"
        hints = hints if hints.use("slice") is not None else hints.with_volume()
    elif path.suffix.lower() == ".npz" and name in standard and len(shape) <= len(usual) + 1:
        names, source = [*usual, "species"][: len(shape)], "our layout"
    elif "field_attributes" in variables[name].attributes:
        names = ["t", *(["channel"] if len(shape) > 3 else []), "x", "y"]
        source = "py-pde's layout"
        known = known | _py_pde(variables[name])
    elif f"{name.rpartition('/')[0]}/grid/t" in variables:
        names = ["t", "x", "y", "channel"][: len(shape)]
        source = "PDEBench's layout"
    elif len(shape) == len(usual):
        lengths = {key: axis.size for key, axis in known.items() if axis.values is not None}
        lengths |= ({"t": hints.count} if hints.count else {}) | ({"vertex": len(mesh.kept_points)} if mesh else {})
        names = _guess(shape, lengths, usual)
    return described_stack(variables[name], f"{name} in {path}", hints, names, source, known, mesh)


def described_stack(
    array: Variable,
    where: str,
    hints: Hints,
    names: list[str] | None = None,
    source: str = "",
    known: dict[str, Axis] | None = None,
    mesh: Mesh | None = None,
) -> Stack:
    """The stack of one array. The user's order of axes counts first, then the array's own, and then `names`."""
    dimensions, known = array.dimensions, dict(known or {})
    if own := _meanings(dimensions, array.shape):
        names, source = own, "the names of its dimensions"
    if letters := hints.use("axes"):
        names = [LETTERS.get(letter, "") for letter in letters]
        source = "--axes"
    if names is None:
        example = "tyxczs"[: len(array.shape)] if len(array.shape) > 2 else "tv"
        raise InputError(f"the axis order of {where}, {array.shape}, is ambiguous; give it, as in --axes {example}")
    needed = {"t", "vertex"} if "vertex" in names else {"t", "y", "x"}
    if len(set(names) - {""}) != len(array.shape) or len(names) != len(array.shape) or not needed <= set(names):
        raise InputError(
            f"axes must be a letter for each of {array.shape}: t, y and x or on a mesh t and v, and c, z or s for "
            f"channels, slices or series; not {letters!r}"
        )
    for name, (_, axis) in zip(names, dimensions, strict=False):
        if axis.values is not None and not (name in known and _only_counts(axis)):
            known[name] = axis
    if "z" in names and hints.use("volume"):
        names[names.index("z")], known["depth"] = "depth", known.get("z", Axis(0))
    axes = {
        name: replace(known.get(name, Axis(size)), size=size) for name, size in zip(names, array.shape, strict=True)
    }
    rest = [name for name in names if name != "t"]
    frame_axes = [name for name in rest if name in IN_A_FRAME]
    order = sorted(range(len(frame_axes)), key=lambda n: IN_A_FRAME.index(frame_axes[n]))

    def read(choice: Choice) -> Iterator[Array]:
        index = tuple(choice.get(name, slice(None)) for name in rest)
        return (z[index].transpose(order) for z in array.slices(names.index("t")))

    note = f"{where} has the axes {', '.join(names).replace('depth', 'z')}, by {source}"
    return Stack(axes, read, mesh, [note], unit=array.attributes.get("units"))


def one_of_many(path: Path, hints: Hints) -> Stack:
    """The frames of a file in a folder. Without an axis of time it holds one, and perhaps its time beside it."""
    variables = open_variables(path)
    matrices = [name for name, array in variables.items() if sum(length > 1 for length in array.shape) > 1]
    array = variables[choose_variable(path, variables, hints.use("variable"), matrices or [*variables])]
    if any(re.fullmatch(MEANINGS["t"], name.lower()) for name, _ in array.dimensions):
        return array_stack(path, hints)
    check_frame_size(array.shape)
    axes = plain_axes(1, [length for length in array.shape if length > 1] or [1])
    dimensions = [one for one in array.dimensions if one[1].size > 1]
    names = _meanings([("t", Axis(1)), *dimensions], (1, 1, 1)) if len(dimensions) == 2 else None
    if names:
        axes |= {name: axis for name, (_, axis) in zip(names[1:], dimensions, strict=True)}
        time = _companions(variables, "").get("t")
        axes |= {"t": time} if time and time.size == 1 else {}
    turn = np.transpose if names == ["t", "x", "y"] else np.asarray
    return Stack(axes, lambda _: iter([turn(array.load().squeeze())]), unit=array.attributes.get("units"))


def _only_counts(axis: Axis) -> bool:
    return not axis.unit and axis.values.dtype.kind in "fiu" and bool((np.diff(axis.values) == 1).all())


def _meanings(dimensions: Sequence[tuple[str, Axis]], shape: tuple[int, ...]) -> list[str] | None:
    """Ours for an array's own names, if they settle time and space."""
    names = [
        next((key for key, text in MEANINGS.items() if re.fullmatch(text, name.lower())), "") for name, _ in dimensions
    ]
    if len(shape) == 3 and "t" in names and len({"x", "y", "z"} & set(names)) == 2:  # any plane will do
        plane = dict(zip(sorted(set(names) - {"t"}), "xy", strict=True))
        return [plane.get(name, name) for name in names]
    if len(shape) == 3 and "t" in names and names.count("") == 2:
        unnamed = iter("yx")
        return [name or next(unnamed) for name in names]
    for spare in "t", "channel", "series", "z":
        if "" in names and spare not in names:
            names[names.index("")] = spare
    return names if {"x", "y"} <= set(names) and len(set(names) - {""}) == len(shape) else None


def _companions(variables: dict[str, Variable], frames: str) -> dict[str, Axis]:
    """The times and coordinates stored beside the frames: in their HDF5 group, in its grid, or at the top."""
    group, known = frames[: frames.rfind("/") + 1], dict[str, Axis]()

    def find(*names: str) -> Iterator[Axis]:
        for name in [prefix + name for prefix in (group, f"{group}grid/", "") for name in names]:
            if name in variables and sum(length > 1 for length in variables[name].shape) <= 1:
                yield variables[name].as_axis(name)
                return

    for name, axes in ("dt", "t"), ("pixel_size", "xy"):
        for one in filter(lambda one: one.size, find(name)):
            steps = zip(axes, one.values[[0, -1]], strict=False)
            known |= {axis: Axis(0, step=step, unit=one.unit, source=one.source) for axis, step in steps}
    clocks = [name for name, one in variables.items() if one.attributes.get("standard_name") == "time"]
    for axis, names in COMPANIONS.items():
        for one in find(*names, *(clocks if axis == "t" else ())):
            known[axis] = one
    return known


def _py_pde(array: Variable) -> dict[str, Axis]:
    """Its grid is JSON inside JSON, with the bounds of the cells. A collection of fields has one for each."""
    try:
        said = json.loads(array.attributes["field_attributes"])
        grid = json.loads((json.loads(said["fields"])[0] if "fields" in said else said)["grid"])
        bounds = grid["bounds"] if "bounds" in grid else [[0, size] for size in grid["shape"]]
        centres = [
            low + (high - low) * (np.arange(n) + 0.5) / n for (low, high), n in zip(bounds, grid["shape"], strict=True)
        ]
        if grid["class"] not in ("CartesianGrid", "UnitGrid"):
            raise ValueError(grid["class"])
        return {name: Axis(len(x), x, source="py-pde's grid") for name, x in zip("xy", centres, strict=True)}
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"of py-pde's files we read those on a Cartesian grid of the plane ({error})") from None


def _guess(shape: tuple[int, ...], lengths: dict[str, int], usual: list[str]) -> list[str] | None:
    """The order that the known lengths allow, if they settle which axis is time."""
    orders = [list(order) for order in permutations(usual)]
    fitting = [o for o in orders if all(lengths.get(name, size) == size for name, size in zip(o, shape, strict=True))]
    if not fitting:
        return usual  # the mismatch is reported when times and frames are compared
    if len({order.index("t") for order in fitting}) == 1:
        return next((order for order in fitting if [n for n in order if n != "t"] == ["y", "x"]), fitting[0])
    sizes = dict(zip(usual, shape, strict=True))
    return usual if usual in fitting and sizes.get("x", 0) == sizes.get("y") != sizes["t"] else None
