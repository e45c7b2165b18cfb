"""The named arrays in .npz, .npy, MATLAB, HDF5 and NetCDF files, read piece by piece where the format allows it."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
from numpy.lib import format as npy

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..files import reading
from .labelled import HdfVariable, NetcdfVariable
from .stack import Axis, check_frame_size

ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4", ".cdf")
BLOCK = 2**22  # values held at a time
MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


class Variable(Protocol):
    """An array of real numbers in a file."""

    shape: tuple[int, ...]
    attributes: dict[str, Any]

    def dimensions(self) -> list[tuple[str, Axis]]:
        """The name and the coordinates of each axis, if it has any."""

    def load(self) -> Array:
        """All of it."""

    def slices(self, axis: int) -> Iterator[Array]:
        """Its slices along one axis, in order."""


def open_variables(path: Path) -> dict[str, Variable]:
    """The arrays of real numbers in a file, by name. Only their shapes are read."""
    suffix = path.suffix.lower()
    with reading(path, f"a {suffix} file"):
        if suffix == ".npy":
            return _numeric({path.stem: NpyVariable(path, lambda: path.open("rb"))})
        if suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
            return _numeric({name[:-4]: NpyVariable(path, partial(_member, path, name)) for name in names})
        if suffix == ".mat":
            from scipy.io import matlab

            if matlab.matfile_version(str(path))[0] < 2:
                listed = matlab.whosmat(str(path))
                return {n: MatVariable(path, n, shape) for n, shape, kind in listed if kind.startswith(MATLAB_NUMBERS)}
        with path.open("rb") as file:
            is_classic = file.read(3) == b"CDF"
        if is_classic:
            from scipy.io import netcdf_file

            with netcdf_file(path, mmap=True) as file:
                return _numeric({name: NetcdfVariable(path, file, name) for name in file.variables})
        h5py = require("h5py", "io", "reading HDF5, NetCDF 4 and MATLAB 7.3 files")
        found = {}
        with h5py.File(path, "r") as file:
            file.visititems(lambda name, item: found.update({name: item}))
            datasets = {name: item for name, item in found.items() if isinstance(item, h5py.Dataset)}
            return _numeric({name: HdfVariable(path, item, suffix == ".mat") for name, item in datasets.items()})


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


class _Bare:
    """An array that says nothing of itself."""

    attributes: dict[str, Any] = {}

    def dimensions(self) -> list[tuple[str, Axis]]:
        return []


class NpyVariable(_Bare):
    """A .npy stream, alone or in a .npz archive. It is read in order, so compression does not matter."""

    def __init__(self, path: Path, opener: Callable[[], AbstractContextManager[IO[bytes]]]) -> None:
        self._path, self._open = path, opener
        with opener() as file:
            self.shape, self._fortran, self.dtype = self._header(file)

    def load(self) -> Array:
        with reading(self._path, "a NumPy file"), self._open() as file:
            return npy.read_array(file)

    def slices(self, axis: int) -> Iterator[Array]:
        check_frame_size(self.shape[:axis] + self.shape[axis + 1 :])
        shape, axis = (self.shape[::-1], len(self.shape) - 1 - axis) if self._fortran else (self.shape, axis)
        outer = math.prod(shape[:axis])
        count = shape[axis]
        inner = math.prod(shape[axis + 1 :])
        for piece in self._in_order(count, inner) if outer == 1 else self._in_passes(outer, count, inner):
            piece = piece.reshape(shape[:axis] + shape[axis + 1 :])
            yield piece.T if self._fortran else piece

    def _in_order(self, count: int, size: int) -> Iterator[Array]:
        with self._open() as file:
            self._header(file)
            for _ in range(count):
                with reading(self._path, "a NumPy file"):
                    piece = np.frombuffer(file.read(size * self.dtype.itemsize), self.dtype, size)
                yield piece

    def _in_passes(self, outer: int, count: int, inner: int) -> Iterator[Array]:
        """A slice is spread over the whole file, so each pass through it gathers a block of slices."""
        step = max(1, 4 * BLOCK // (outer * inner))
        for first in range(0, count, step):
            block = np.empty((min(step, count - first), outer, inner), self.dtype)
            for row, values in enumerate(self._in_order(outer, count * inner)):
                block[:, row] = values.reshape(count, inner)[first : first + step]
            yield from block

    @staticmethod
    def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
        return (npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0)(file)


class MatVariable(_Bare):
    """An array in a MATLAB file older than version 7.3, which can only be read whole."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...]) -> None:
        self._path, self._name, self.shape = path, name, shape

    def load(self) -> Array:
        from scipy.io import loadmat

        with reading(self._path, "a MATLAB file"):
            return loadmat(str(self._path), variable_names=[self._name])[self._name]

    def slices(self, axis: int) -> Iterator[Array]:
        return iter(np.moveaxis(self.load(), axis, 0))


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        yield file


def _numeric(variables: dict[str, Any]) -> dict[str, Variable]:
    """Text is of no use, unless it names a mesh's regions."""
    return {
        name: array
        for name, array in variables.items()
        if array.dtype.kind in "fiub" + ("U" if name == "regions" else "")
    }
