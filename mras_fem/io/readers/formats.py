"""Choose the reader for a file or a folder."""

import glob
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...arrays import Array
from ...errors import InputError
from ...mesh.mesh import Mesh
from ..files import PathName, existing
from .array_stacks import array_stack
from .images import IMAGE_SUFFIXES, image_stack
from .mesh_series import MESH_SUFFIXES, mesh_file_stack, pvd_entries, xdmf_stack
from .names import natural_order, times_in_names
from .stack import Stack, check_frame_size, check_same_size
from .text import TEXT_SUFFIXES, text_stack
from .variables import ARRAY_SUFFIXES, choose_variable, open_variables


@dataclass(frozen=True)
class Hints:
    """What the user has said about the files. See `read_recording`."""

    variable: str | None = None
    axes: str | None = None
    decimal: str | None = None
    rows: int | None = None
    count: int | None = None
    mesh: Mesh | None = None
    times_from_names: bool = False
    not_frames: tuple[Path, ...] = ()


def open_frames(name: PathName, hints: Hints) -> Stack:
    """The frames in a file, a folder, or the files that match a pattern."""
    path = Path(name)
    if hints.axes and (path.suffix.lower() not in ARRAY_SUFFIXES or "*" in path.name):
        raise InputError(f"axes apply to one file with an array of all frames, and {path} is none; leave them out")
    if path.is_dir() or (not path.exists() and set("*?[") & set(str(path))):
        files = natural_order(_frame_files(path, hints), hints.times_from_names)
        stack = _join(files, hints)
        if hints.times_from_names and len(files) > 1:
            stack.known["times"] = times_in_names(files)
        return stack
    if hints.times_from_names:
        raise InputError(f"times can come from the names only for a folder of frames, and {path} is none")
    suffix = existing(path).suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        return array_stack(path, hints.variable, hints.axes, hints.count, hints.mesh)
    if suffix in (".xdmf", ".xmf"):
        return xdmf_stack(path, hints.variable)
    if suffix == ".pvd":
        files, times = pvd_entries(path)
        stack = _join(files, hints)
        stack.known["times"] = times
        return stack
    return _open_file(path, hints, single=False)


def read_array(name: PathName, hints: Hints) -> Array:
    """The one picture, matrix or vector in a file."""
    path = existing(name)
    stack = _open_file(path, hints, single=True)
    if stack.count != 1:
        raise InputError(f"{path} holds {stack.count} pictures, but one is needed")
    return next(stack.read())


def _open_file(path: Path, hints: Hints, single: bool) -> Stack:
    suffix = existing(path).suffix.lower()
    if suffix in IMAGE_SUFFIXES:
        return image_stack(path)
    if suffix in MESH_SUFFIXES:
        return mesh_file_stack(path, hints.variable)
    if suffix in ARRAY_SUFFIXES:
        variables = open_variables(path)
        matrices = [name for name, array in variables.items() if sum(length > 1 for length in array.shape) > 1]
        array = variables[choose_variable(path, variables, hints.variable, matrices or [*variables])]
        check_frame_size(array.shape)
        return Stack(1, tuple(length for length in array.shape if length > 1), lambda: iter([array.load().squeeze()]))
    return text_stack(path, hints.decimal, hints.rows, single)


def _frame_files(path: Path, hints: Hints) -> list[Path]:
    """In a folder, the files of the kind that is commonest. Hidden files and those with another job do not count."""
    found = list(path.iterdir()) if path.is_dir() else [Path(name) for name in glob.glob(str(path))]
    taken = {other.resolve() for other in hints.not_frames}
    found = [file for file in found if file.is_file() and file.name[0] != "." and file.resolve() not in taken]
    kinds = IMAGE_SUFFIXES, TEXT_SUFFIXES, ARRAY_SUFFIXES, MESH_SUFFIXES
    files = max(([file for file in found if file.suffix.lower() in kind] for kind in kinds), key=len)
    if not files:
        raise InputError(f"{path} holds no images, text matrices or arrays; check the name")
    return files


def _join(files: list[Path], hints: Hints) -> Stack:
    """The frames of several files, one after another."""

    def stacks() -> Iterator[Stack]:
        return (_open_file(file, hints, single=hints.rows is None) for file in files)

    first, count = next(stacks()), 0
    for file, stack in zip(files, stacks(), strict=True):
        count += stack.count
        check_same_size(str(file), stack.shape, first.shape)
    mesh = hints.mesh or (Mesh.read(files[0]) if files[0].suffix.lower() in MESH_SUFFIXES else None)
    return Stack(count, first.shape, lambda: (z for stack in stacks() for z in stack.read()), first.known, mesh)
