"""Find the frames among the arrays of a file, and which axis is time."""

from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...mesh.mesh import Mesh
from .stack import Stack
from .variables import Variable, choose_variable, open_variables

COMPANIONS = {
    "times": ("times", "time", "t", "t-coordinate"),
    "dt": ("dt",),
    "x": ("x", "x-coordinate"),
    "y": ("y", "y-coordinate"),
    "pixel_size": ("pixel_size",),
}
MESH_KEYS = ("points", "triangles", "regions")


def array_stack(path: Path, variable: str | None, axes: str | None, count: int | None, mesh: Mesh | None) -> Stack:
    """The frames of a .npz, .npy, MATLAB or HDF5 file. `count` is the number of times, if the user gave them."""
    variables = open_variables(path)
    if mesh is None and {"points", "triangles"} <= set(variables):
        points, triangles, regions = (variables[key].load() if key in variables else None for key in MESH_KEYS)
        mesh = Mesh(points, triangles, regions=regions)
    if (frames := variables.get("frames")) and len(frames.shape) == 4 and variable in (None, "frames") and not axes:
        # Our own layout, with the species along a last axis.
        return Stack(
            frames.shape[0], frames.shape[1:], lambda: frames.slices(0), _companions(variables, "frames"), mesh
        )
    candidates = [name for name, array in variables.items() if len(array.shape) == 3]
    if mesh is not None:
        vertices = {len(mesh.kept_points), len(mesh.points)}
        flat = {name: array.shape for name, array in variables.items() if len(array.shape) == 2}
        candidates += [n for n, shape in flat.items() if n == "values" or n not in MESH_KEYS and vertices & set(shape)]
    if not candidates and len(variables) == 1 and len(next(iter(variables.values())).shape) == 2 and mesh is None:
        raise InputError(f"{path} holds a single frame, and at least 2 are needed; for a series on a mesh, give --mesh")
    standard: list[str] = [name for name in ("frames", "values") if name in candidates]
    name = choose_variable(path, variables, variable, standard[:1] or candidates)
    array, known = variables[name], _companions(variables, name)
    if len(array.shape) not in ((3,) if mesh is None else (2, 3)) or 0 in array.shape:
        raise InputError(f"{name} in {path} has shape {array.shape}, but frames need the three axes t, y and x")

    lengths = {
        letter: np.size(known[key]) for letter, key in zip("txy", ("times", "x", "y"), strict=True) if key in known
    }
    lengths |= {"t": count} if count else {}
    if mesh is not None and len(array.shape) == 2:
        lengths["v"] = len(mesh.kept_points)
    usual = "tv" if len(array.shape) == 2 else "yxt" if path.suffix.lower() == ".mat" else "tyx"
    axes = axes or (
        usual if path.suffix.lower() == ".npz" and name in standard else _guess_axes(array.shape, lengths, usual)
    )
    if axes is None:
        raise InputError(
            f"the axis order of {name} {array.shape} in {path} is ambiguous; give it, as in --axes {usual}"
        )
    if sorted(axes) != sorted(usual):
        raise InputError(f"axes must be the letters {usual} in some order, not {axes!r}")
    time, swap = axes.index("t"), axes.replace("t", "") == "xy"
    shape = (array.shape[:time] + array.shape[time + 1 :])[:: -1 if swap else 1]
    return Stack(array.shape[time], shape, lambda: (z.T if swap else z for z in array.slices(time)), known, mesh)


def _companions(variables: dict[str, Variable], frames: str) -> dict[str, Any]:
    """The times and coordinates stored beside the frames: in their HDF5 group, or at the top."""
    group, known = frames[: frames.rfind("/") + 1], {}
    for key, names in COMPANIONS.items():
        for name in [prefix + name for prefix in (group, "") for name in names]:
            if name in variables and sum(length > 1 for length in variables[name].shape) <= 1:
                known[key] = variables[name].load().squeeze()
                break
    return known


def _guess_axes(shape: tuple[int, ...], lengths: dict[str, int], usual: str) -> str | None:
    """The order that the known lengths allow, if they settle which axis is time."""
    orders = ["".join(order) for order in permutations(usual)]
    fitting = [
        o for o in orders if all(lengths.get(letter, size) == size for letter, size in zip(o, shape, strict=True))
    ]
    if not fitting:
        return usual  # the mismatch is reported when times and frames are compared
    if len({order.index("t") for order in fitting}) == 1:
        return next((order for order in fitting if order.replace("t", "") == "yx"), fitting[0])
    sizes = dict(zip(usual, shape, strict=True))
    return usual if usual in fitting and sizes.get("x", 0) == sizes.get("y") != sizes["t"] else None
