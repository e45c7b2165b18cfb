"""Choose the reader for a file or a folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...arrays import Array
from ...errors import InputError
from ..files import PathName, existing, reading
from .arrays import array_stack, described_stack, one_of_many
from .comsol import comsol_header, comsol_stack
from .folders import concatenate, folder_stack, frame_files
from .hints import Hints
from .labelled import as_variable
from .matrices import text_stack
from .mesh_series import MESH_SUFFIXES, mesh_files_stack, pvd_stack
from .microscopes import READERS
from .movies import MOVIE_SUFFIXES, movie_stack
from .pictures import PICTURE_SUFFIXES, picture_stack
from .selection import select
from .stack import Stack
from .tables import TEXT_SUFFIXES, Table
from .tiff import TIFF_SUFFIXES, files_of_series, tiff_stack
from .variables import ARRAY_SUFFIXES
from .vendors import refuse_vendors
from .xdmf import xdmf_stack

KINDS = (
    (*TIFF_SUFFIXES, *PICTURE_SUFFIXES),
    TEXT_SUFFIXES,
    ARRAY_SUFFIXES,
    MESH_SUFFIXES,
    MOVIE_SUFFIXES,
    tuple(READERS),
)
INDEXES = ".pvd", ".pvtu", ".xdmf", ".xmf"  # such a file lists others


def is_data_array(given: Any) -> bool:
    """Whether it is an xarray.DataArray, which we need not import to tell."""
    return all(hasattr(given, name) for name in ("dims", "coords", "attrs", "dtype"))


def open_frames(source: Any, hints: Hints) -> Stack:
    """The frames that the user means, in a file, a folder, the files that match a pattern, or a DataArray."""
    if is_data_array(source):
        where = "the DataArray"
        return select(described_stack(as_variable(source, where), where, hints), hints, where)
    return select(_open(Path(source), hints), hints, source)


def companions(path: Path) -> list[Path]:
    """The files that reading this one opens, as far as it lists them."""
    suffix = path.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        return files_of_series(path)
    if suffix not in INDEXES:
        return [path]
    with reading(path, "an index of files"):
        root = ElementTree.parse(path).getroot()
    names = [one.get(key) for one in root.iter() for key in ("file", "Source", "href")]
    names += [
        (one.text or "").strip().rpartition(":")[0] for one in root.iter("DataItem") if one.get("Format") == "HDF"
    ]
    names += [(one.text or "").strip() for one in root.iter("DataItem") if one.get("Format") == "Binary"]
    listed = {path.parent / name for name in names if name}
    return sorted(
        {path}.union(*(companions(one) if one.suffix != suffix and one.is_file() else [one] for one in listed))
    )


def read_array(name: PathName, hints: Hints) -> Array:
    """The one picture, matrix or vector in a file. Colours are averaged."""
    stack = _open_file(existing(name), hints, single=True)
    stack = select(stack, replace(hints if "channel" in stack.axes else Hints(), count=1), name)
    if stack.count != 1:
        raise InputError(f"{name} holds {stack.count} pictures, but one is needed")
    values = next(stack.read({}))
    return (
        values.mean(axis=-1) if "colour" in stack.axes and values.ndim == 3 and stack.axes["colour"].labels else values
    )


def _open(path: Path, hints: Hints) -> Stack:
    if path.is_dir() or (not path.exists() and set("*?[") & set(str(path))):
        files = frame_files(path, hints, KINDS)
        if not files or not any(files[0].suffix.lower() in kind for kind in KINDS):
            for file in files:
                _check_start(file)
            raise InputError(f"{path} holds no images, text matrices or arrays; check the name")
        return folder_stack(files, hints, partial(_join, hints=hints))
    if hints.times_from_names:
        raise InputError(f"times can come from the names only for a folder of frames, and {path} is none")
    suffix = existing(path).suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        return array_stack(path, hints)
    if suffix in (".xdmf", ".xmf"):
        return xdmf_stack(path, hints.use("variable"))
    return pvd_stack(path, hints.use("variable")) if suffix == ".pvd" else _open_file(path, hints, single=False)


def _join(files: list[Path], hints: Hints) -> Stack:
    if files[0].suffix.lower() in MESH_SUFFIXES:
        return mesh_files_stack([[file] for file in files], hints.use("variable"))
    if files[0].suffix.lower() in TIFF_SUFFIXES and len(files_of_series(files[0])) > 1:
        files = list({files_of_series(file)[0]: file for file in files[::-1]}.values())[::-1]
    return concatenate(files, partial(_open_file, hints=hints, single=True), not hints.times_from_names)


def _open_file(path: Path, hints: Hints, single: bool) -> Stack:
    _check_start(existing(path))
    suffix = path.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        return tiff_stack(path, hints, single)
    if suffix in READERS:
        return READERS[suffix](path, hints)
    if suffix in PICTURE_SUFFIXES:
        return picture_stack(path)
    if suffix in MOVIE_SUFFIXES:
        return movie_stack(path)
    if suffix in MESH_SUFFIXES:
        return mesh_files_stack([[path]], hints.use("variable"))
    if suffix in ARRAY_SUFFIXES:
        return one_of_many(path, hints)
    table = Table(path, hints)
    return comsol_stack(table) if comsol_header(table) else text_stack(table, single)


def _check_start(path: Path) -> None:
    with reading(path, "a file"), path.open("rb") as file:
        refuse_vendors(path, file.read(2**18 if path.suffix.lower() in (".jpg", ".jpeg") else 64))
