"""Arrays that describe themselves, through xarray: NetCDF, HDF5 with dimension scales, and DataArrays.

xarray unpacks and masks the values by the CF conventions. It leaves the valid range and NetCDF's own fill value to us.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...extras import require
from .stack import Axis, Georeference, Part, Variable, coordinates

LIMITS = "valid_range", "valid_min", "valid_max"
CF_KEYS = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", *LIMITS}
NEVER_WRITTEN = {
    "i2": -32767,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}
AS_NUMBERS = {"decode_times": False, "decode_timedelta": False}  # so that results are in the file's unit of time


def labelled_variables(path: Path, engine: str) -> dict[str, Variable]:
    """Those of every group of a file, which one of xarray's engines reads."""
    xarray, found = require("xarray", "io", "reading NetCDF"), {}
    options = AS_NUMBERS | {"engine": engine, "decode_coords": "all", "cache": False}
    if engine == "scipy":
        groups = {"/": xarray.open_dataset(path, **options)}
    else:
        require(engine, "io", "reading NetCDF 4")
        options["phony_dims"] = "sort"
        groups = xarray.open_groups(path, **options)
    for group, dataset in groups.items():
        reopen = partial(xarray.open_dataset, path, group=group.strip("/") or None, **options)
        with dataset:
            for name in dataset.variables:
                found[f"{group.rstrip('/')}/{name}".lstrip("/")] = as_variable(dataset[name], path, reopen)
    return found


def as_variable(array: Any, where: Path | str, reopen: Callable[[], Any] | None = None) -> Variable:
    """A DataArray, which may be lazy. One from a file is read from the dataset that `reopen` gives, to close that."""

    @contextmanager
    def opened() -> Iterator[Part]:
        with reopen() if reopen else nullcontext({array.name: array}) as dataset:
            yield lambda index: _values(dataset[array.name].variable[index])

    return Variable(where, array.shape, array.dtype, opened, array.attrs, list(_dimensions(array)))


def unpacked(values: Array, said: Mapping[str, Any]) -> Array:
    """Bare values, by the attributes that stood beside them."""
    if CF_KEYS.isdisjoint(said):
        return values
    xarray = require("xarray", "io", "reading packed values")
    return _values(xarray.DataArray(values, attrs=said).variable)


def _values(variable: Any) -> Array:
    """Those of an xarray.Variable, unpacked, and with NaN for all that is missing."""
    is_from_a_file = "dtype" in variable.encoding
    if not (CF_KEYS - set(LIMITS)).isdisjoint(variable.attrs):
        xarray = require("xarray", "io", "reading packed values")
        variable = xarray.decode_cf(xarray.Dataset({"values": variable}), **AS_NUMBERS).variables["values"]
    values, said, packing = np.asarray(variable), variable.attrs, variable.encoding
    if values.dtype.kind not in "fiu":
        return values
    kind, is_unsigned = np.dtype(packing.get("dtype", values.dtype)), packing.get("_Unsigned") == "true"
    is_whole = kind.kind in "iu"
    stored = (values - np.float64(packing.get("add_offset", 0))) / packing.get("scale_factor", 1)
    stored = stored.round() if is_whole else stored
    is_missing = np.zeros(values.shape, bool)
    if is_from_a_file and not is_unsigned and packing.get("_FillValue") is None:
        is_missing = np.isclose(stored, NEVER_WRITTEN.get(kind.str[1:], np.nan), rtol=0 if is_whole else 1e-6)
    limits = said.get("valid_range", [said.get("valid_min"), said.get("valid_max")])
    for limit, is_beyond in zip(map(np.asarray, limits), (np.less, np.greater), strict=True):
        if limit.dtype.kind == "f":  # beside whole numbers, it speaks of the unpacked ones
            is_missing |= is_beyond(values if is_whole else stored, limit)
        elif limit.dtype.kind in "iu" and (is_whole or is_from_a_file):  # or else arithmetic has lost the packing
            is_missing |= is_beyond(stored, int(limit) % 256**kind.itemsize if is_unsigned else limit)
    return np.where(is_missing, np.nan, values) if is_missing.any() else values


def _dimensions(array: Any) -> Iterator[tuple[str, Axis]]:
    """A time beside a count of the frames takes its place."""
    scales = {name: array.coords[name] for name in array.dims if name in array.coords}
    for name, other in array.coords.items():
        if (name in ("t", "time", "times") or other.attrs.get("standard_name") == "time") and other.ndim == 1:
            scales[other.dims[0]] = other
    placement = _placement(array)
    for name, size in zip(array.dims, array.shape, strict=True):
        if name not in scales:
            yield "" if str(name).startswith("phony_dim") else str(name), Axis(size)
            continue
        meaning, axis = coordinates(str(name), scales[name].values, scales[name].attrs)
        yield meaning, axis if meaning == "t" else replace(axis, placement=placement)


def _placement(array: Any) -> Georeference | None:
    for one in array.coords.values():
        if not {"grid_mapping_name", "crs_wkt"}.isdisjoint(one.attrs):
            return Georeference(dict(one.attrs))
    name = array.attrs.get("grid_mapping")
    return Georeference(f'{name}, which the array lacks (open its file with decode_coords="all")') if name else None
