"""The named arrays in NumPy, MATLAB, HDF5 and NetCDF files, read piece by piece where the format allows it."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..files import reading
from .labelled import CF_KEYS, labelled_variables, unpacked
from .stack import Axis, Part, Variable

ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4", ".cdf")
MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def open_variables(path: Path) -> dict[str, Variable]:
    """The arrays of real numbers in a file, by name. Only their shapes and coordinates are read."""
    suffix = path.suffix.lower()
    with reading(path, f"a {suffix} file"):
        if suffix == ".npy":
            array = np.load(path, mmap_mode="r")
            found = {path.stem: Variable(path, array.shape, array.dtype, partial(_mapped, path))}
        elif suffix == ".npz":
            found = _of_npz(path)
        else:
            found = _of_matlab(path) if suffix == ".mat" else None  # type: ignore[assignment]
            found = _of_hdf5_or_netcdf(path) if found is None else found
    # Text is of no use, unless it names a mesh's regions.
    return {name: one for name, one in found.items() if one.dtype.kind in "fiub" + "U" * (name == "regions")}


def choose_variable(path: Path, variables: dict[str, Variable], name: str | None, candidates: list[str]) -> str:
    """The name asked for, or the only candidate."""
    listing = ", ".join(f"{key} {variable.shape}" for key, variable in variables.items()) or "none"
    if name is not None:
        if name.lstrip("/") not in variables:
            raise InputError(f"{path} has no array of real numbers named {name!r}; it has: {listing}")
        return name.lstrip("/")
    if not candidates:
        raise InputError(f"{path} has no array of real numbers with a fitting shape; it has: {listing}")
    if len(candidates) > 1:
        raise InputError(f"{path} has several arrays that could be meant ({listing}); choose one with --variable")
    return candidates[0]


@contextmanager
def _mapped(path: Path) -> Iterator[Part]:
    """Mapped anew for each part, so that the pages of the earlier ones are let go."""
    yield lambda index: np.array(np.load(path, mmap_mode="r")[index])


def _of_npz(path: Path) -> dict[str, Variable]:
    found = {}
    with zipfile.ZipFile(path) as archive:
        for name in filter(lambda name: name.endswith(".npy"), archive.namelist()):
            with archive.open(name) as file:
                shape, _, dtype = _header(file)
            found[name[:-4]] = Variable(path, shape, dtype, partial(_member, path, name))
    return found


@contextmanager
def _member(path: Path, name: str) -> Iterator[Part]:
    """NumPy reads a member whole. So we stream the rows of its first axis ourselves, which is the usual case."""
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        shape, is_fortran, dtype = _header(file)
        start, size, whole = file.tell(), math.prod(shape[1:]) * dtype.itemsize, list[Array]()

        def part(index: tuple[slice, ...]) -> Array:
            if len(index) == 1 and not is_fortran:
                rows = range(shape[0])[index[0]]
                file.seek(start + rows.start * size)
                return np.frombuffer(file.read(len(rows) * size), dtype).reshape(len(rows), *shape[1:])
            if not whole:
                file.seek(0)
                whole.append(npy.read_array(file))
            return np.asarray(whole[0][index])

        yield part


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    return (npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0)(file)


def _of_matlab(path: Path) -> dict[str, Variable] | None:
    """Before version 7.3, an array can only be read whole. A later file is HDF5."""
    from scipy.io import loadmat, matlab

    def opened(name: str) -> Any:
        return nullcontext(loadmat(str(path), variable_names=[name])[name].__getitem__)

    if matlab.matfile_version(str(path))[0] >= 2:
        return None
    listed = [(name, shape) for name, shape, kind in matlab.whosmat(str(path)) if kind.startswith(MATLAB_NUMBERS)]
    return {name: Variable(path, shape, np.dtype(float), partial(opened, name)) for name, shape in listed}


def _of_hdf5_or_netcdf(path: Path) -> dict[str, Variable]:
    """A file that names the dimensions of its arrays is xarray's."""
    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            return labelled_variables(path, "scipy")
    h5py = require("h5py", "io", "reading HDF5, NetCDF 4 and MATLAB 7.3 files")
    items: dict[str, Any] = {}
    with h5py.File(path, "r") as file:
        file.visititems(lambda name, item: items.update({name: item}))
        datasets = {
            name: item for name, item in items.items() if isinstance(item, h5py.Dataset) and item.shape is not None
        }
        scaled = [one for one in datasets.values() if "DIMENSION_LIST" in one.attrs]
        if not (scaled and all(len(dimension) for one in scaled for dimension in one.dims)):
            return {name: _of_dataset(path, one, partial(h5py.File, path, "r")) for name, one in datasets.items()}
    return labelled_variables(path, "h5netcdf")


def _of_dataset(path: Path, dataset: Any, open_file: Callable[[], Any]) -> Variable:
    """MATLAB stores its axes backwards. py-pde describes its grid at the top of the file."""
    name, shape, way = dataset.name, dataset.shape, -1 if path.suffix.lower() == ".mat" else 1
    said = {key: dataset.attrs[key] for key in {"units", "standard_name", "axis", *CF_KEYS} & set(dataset.attrs)}
    said |= {key: dataset.file.attrs[key] for key in {"field_attributes"} & set(dataset.file.attrs)}
    said = {key: np.ravel(one)[0] if np.size(one) == 1 else one for key, one in said.items()}
    said = {key: one.decode("utf-8", "replace") if isinstance(one, bytes) else one for key, one in said.items()}
    dimensions = [(one.label, Axis(size)) for one, size in zip(dataset.dims, shape, strict=True)][::way]

    @contextmanager
    def opened() -> Iterator[Part]:
        def part(index: tuple[slice, ...]) -> Array:
            values = np.asarray(file[name][(index + (slice(None),) * (len(shape) - len(index)))[::way]])
            return unpacked(values if way == 1 else values.T, said)

        with open_file() as file:
            yield part

    return Variable(path, shape[::way], dataset.dtype, opened, said, dimensions)
