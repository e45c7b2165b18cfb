"""Arrays that describe themselves: HDF5 datasets with dimension scales (so NetCDF 4), NetCDF 3, and xarray's."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..files import reading
from .stack import Axis, check_frame_size

BLOCK = 2**18  # values read at a time
NETCDF_FILL = 9.969209968386869e36  # what NetCDF leaves in floats that were never written


class _Indexable:
    """An array of which any part can be read."""

    shape: tuple[int, ...]

    def part(self, index: tuple[Any, ...]) -> Array:
        """array[index], without reading the rest."""
        raise NotImplementedError

    def load(self) -> Array:
        return self.part(())

    def slices(self, axis: int) -> Iterator[Array]:
        check_frame_size(self.shape[:axis] + self.shape[axis + 1 :])
        step = max(1, BLOCK * self.shape[axis] // math.prod(self.shape))
        for first in range(0, self.shape[axis], step):
            yield from np.moveaxis(self.part((slice(None),) * axis + (slice(first, first + step),)), axis, 0)


class HdfVariable(_Indexable):
    """An HDF5 dataset. MATLAB stores its axes backwards, and `reverse` restores them."""

    def __init__(self, path: Path, dataset: Any, reverse: bool) -> None:
        self._path = path
        self._name = dataset.name
        self._order = -1 if reverse else 1
        self.shape = (dataset.shape or ())[:: self._order]
        self.dtype = dataset.dtype
        self.attributes = _plain(
            {key: dataset.file.attrs[key] for key in {"field_attributes"} & set(dataset.file.attrs)}
        )
        self.attributes |= _plain({key: dataset.attrs[key] for key in dataset.attrs if not key.endswith("_LIST")})
        if "DIMENSION_LIST" in dataset.attrs and self.dtype.kind == "f" and self.dtype.itemsize > 2:
            self.attributes.setdefault("_FillValue", NETCDF_FILL)

    def part(self, index: tuple[Any, ...]) -> Array:
        index += (slice(None),) * (len(self.shape) - len(index))
        with reading(self._path, "an HDF5 file"), require("h5py", "io", "HDF5").File(self._path, "r") as file:
            values = np.asarray(file[self._name][index[:: self._order]])
        return values if self._order == 1 else values.T

    def dimensions(self) -> list[tuple[str, Axis]]:
        found = []
        with reading(self._path, "an HDF5 file"), require("h5py", "io", "HDF5").File(self._path, "r") as file:
            for size, dimension in zip(self.shape, list(file[self._name].dims)[:: self._order], strict=True):
                if not len(dimension):
                    found.append((dimension.label, Axis(size)))
                    continue
                said = _plain({k: v for k, v in dimension[0].attrs.items() if k != "REFERENCE_LIST"})
                name = dimension[0].name
                is_bare = str(said.get("NAME")).startswith("This is a netCDF dimension")
                found.append(
                    coordinates(
                        dimension.label or name.rpartition("/")[2], size, None if is_bare else dimension[0][()], said
                    )
                )
        return found


class NetcdfVariable(_Indexable):
    """A variable of a NetCDF 3 file, through SciPy."""

    def __init__(self, path: Path, file: Any, name: str) -> None:
        variable, self._path, self._name = file.variables[name], path, name
        self.shape = variable.shape
        self.dtype = variable.data.dtype
        self.attributes = _plain(variable._attributes)
        if self.dtype.kind == "f":
            self.attributes.setdefault("_FillValue", NETCDF_FILL)
        self._dimensions = [
            coordinates(one, size, scale and scale.data.copy(), _plain(scale._attributes) if scale else {})
            for one, size, scale in zip(
                variable.dimensions, self.shape, map(file.variables.get, variable.dimensions), strict=True
            )
        ]

    def part(self, index: tuple[Any, ...]) -> Array:
        from scipy.io import netcdf_file

        with reading(self._path, "a NetCDF file"), netcdf_file(self._path, mmap=True) as file:
            return np.array(file.variables[self._name].data[index])

    def dimensions(self) -> list[tuple[str, Axis]]:
        return self._dimensions


class DataArrayVariable(_Indexable):
    """An xarray.DataArray, which may itself be lazy."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape = array.shape
        self.attributes = _plain(array.attrs)
        # xarray unpacks the values, but leaves their valid range as it was stored.
        packing = getattr(array, "encoding", {})
        if packing.keys() & {"scale_factor", "add_offset", "_Unsigned"}:
            for key in self.attributes.keys() & {"valid_range", "valid_min", "valid_max"}:
                self.attributes[key] = _unpacked_limit(np.asarray(self.attributes[key]), packing, key)

    def part(self, index: tuple[Any, ...]) -> Array:
        return np.asarray(self._array[index])

    def dimensions(self) -> list[tuple[str, Axis]]:
        scales = [dict(self._array.coords).get(name) for name in self._array.dims]
        for name, other in self._array.coords.items():  # a time beside a count of the frames
            is_time = name in ("t", "time", "times") or other.attrs.get("standard_name") == "time"
            if is_time and len(other.dims) == 1:
                scales[self._array.dims.index(other.dims[0])] = other
        return [
            coordinates(str(name), size, None if scale is None else scale.values, {} if scale is None else scale.attrs)
            for name, size, scale in zip(self._array.dims, self.shape, scales, strict=True)
        ]


def coordinates(name: str, size: int, values: Any, said: Mapping[str, Any]) -> tuple[str, Axis]:
    """Its name, or the one that its attribute `axis` gives it, and its coordinates."""
    unit, meaning = said.get("units"), str(said.get("axis", name))
    if values is None or np.shape(values) != (size,):
        return meaning, Axis(size)
    if values.dtype.kind in "Mm":
        return "t", Axis(size, (values - values[0]) / np.timedelta64(1, "s"), unit="s", source=name)
    if values.dtype.kind not in "fiu":
        return meaning, Axis(
            size,
            values,
            source=name,
            labels=[_plain({"": one})[""] if isinstance(one, bytes) else str(one) for one in values],
        )
    since = ""
    if " since " in str(unit):
        meaning, (unit, _, since) = "t", str(unit).partition(" since ")
    try:
        values = values * np.float64(said.get("scale_factor", 1)) + said.get("add_offset", 0)
        return meaning, Axis(size, values, unit=unit, source=name, since=since)
    except (TypeError, ValueError):
        raise InputError(f"the coordinates {name} have a scale_factor or an add_offset that is no number") from None


def _unpacked_limit(limit: Array, packing: Mapping[str, Any], key: str) -> Array:
    """With half a step to spare, for round-off."""
    if limit.dtype.kind == "f":
        return limit
    whole = limit.astype(np.int64) % 256**limit.itemsize if packing.get("_Unsigned") == "true" else limit
    spare = {"valid_range": np.array([-0.5, 0.5]), "valid_min": -0.5, "valid_max": 0.5}[key]
    return np.asarray((whole + spare) * packing.get("scale_factor", 1) + packing.get("add_offset", 0))


def _plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """With text as text, and single numbers as numbers."""
    found = {key: np.ravel(value)[0] if np.size(value) == 1 else value for key, value in attributes.items()}
    return {
        key: value.decode("utf-8", "replace") if isinstance(value, bytes) else value for key, value in found.items()
    }
