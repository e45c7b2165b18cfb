"""From files to a Recording."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.grid import PixelGrid
from ..mesh.mesh import Mesh
from ..validation import finite, one_of, real_array, whole
from .calibration import Calibrated, calibrate_pixels, calibrate_slices, calibrate_times
from .corrections import Corrections
from .faults import survey_of
from .files import PathName
from .readers.formats import is_data_array, open_frames, read_array
from .readers.hints import Hints
from .readers.numbers import MARKS
from .readers.stack import Stack, check_same_size
from .readers.times import given_times
from .readings import holds_readings, read_readings
from .recording import Recording
from .sensor_faults import without_codes

OF_FILES = {  # the settings that only some files need, and what those are
    "sensors": "a logger's table that is no profile",
    "profile": "one table of x and u, or arrays without times",
    "time_column": "a table from which the times are read",
    "time_format": "times that are read from a table or from the files' names",
    "sheet": "a workbook",
    "decimal": "text",
    "rows": "matrices in text",
    "variable": "a file of named arrays or functions",
    "axes": "one file with an array of all frames, or one table",
    "channel": "frames",
    "series": "frames",
    "slice": "frames",
    "volume": "a stack of slices",
}
FOR_PICTURES = {"pixel_size", "crop", "mask", "flat_field"}


def read_recording(
    path: Any,
    *,
    times: Any = None,
    dt: float | None = None,
    frames: tuple[int | None, ...] = (None, None),
    pixel_size: Any = None,
    crop: Any = None,
    binning: int = 1,
    fill: float | None = None,
    mask: Any = None,
    flat_field: Any = None,
    normalise: bool = False,
    mesh: Mesh | PathName | None = None,
    sensors: Any = None,
    time_column: str | None = None,
    channel: Any = None,
    series: int | str | None = None,
    slice: int | str | None = None,
    variable: str | None = None,
    axes: str | None = None,
    decimal: str | None = None,
    rows: int | None = None,
    start: float | None = None,
    profile: float | None = None,
    time_format: str | None = None,
    sheet: int | str | None = None,
    volume: bool | None = None,
) -> Recording:
    """Open a file, a folder, a pattern of file names or an xarray.DataArray. Frames are read when they are needed.

    Parameters
    ----------
    times : numbers, a file of them, or "names" for the file names. By default, the file's own.
    dt : the time between frames, instead
    frames : (first, end) or (first, end, step) to keep, as in a slice. The times are still those of the whole file.
    pixel_size : a length, or (width, height). By default the file's own, else 1.
    crop : (top, bottom, left, right) in pixels, with bottom and right left out
    binning : average blocks of this many pixels squared
    fill : what NaN stands for in the file, where it means empty and not missing
    mask, flat_field : files or arrays. Pixels where the mask is 0 are left out; frames are divided by the flat field.
    normalise : divide each frame by the median of its border, which undoes bleaching or a drifting lamp
    mesh : a Mesh or a mesh file, whose vertices hold the values, or on which pictures are to be fitted
    sensors : for a logger's table, the place of each column to use: a dictionary, "NAME=X[:Y],...", or a file. A
        list of places, or "X,X,...", takes the columns after the times in order, also from a list of several files.
    time_column : its column of times, or that of a file of `times`, if the header does not make that plain
    channel, series, slice : which of a file's channels, stage positions and slices, by name or by number from 0.
        Several channels are several species.
    variable, axes : which array of the file holds the frames, and the order of its axes, such as "tyx" or "vt". For a
        table that is a matrix of place by time, "xt" or "tx".
    decimal, rows : for text that is ambiguous: "point" or "comma", and the height of a frame
    start : for sensors, the time at which the experiment began, if that is before the first reading
    profile : the time at which a table of x and u was measured
    time_format : how a table or the files' names write their times, as for strptime, if they leave that open
    sheet : of a workbook, by its name or its number from 0
    volume : take all the slices of a z-stack as one frame. The pixel size then has a third entry, the depth.
    """
    origin = {name: value for name, value in locals().items() if value is not None}
    are_files = isinstance(path, list | tuple) and bool(path) and all(map(_is_path, path))
    if not (_is_path(path) or are_files or is_data_array(path)):
        raise InputError(
            f"a file, a folder or a DataArray is needed, not {type(path).__name__}; for arrays, make a Recording"
        )
    if times is not None and dt is not None:
        raise InputError("give the times or the frame interval dt, not both")
    if volume and slice is not None:
        raise InputError("--volume takes all the slices, and --slice one of them; leave one out")
    if not volume:
        origin.pop("volume", None)
    one_of("decimal", decimal, [None, *MARKS])
    if rows is not None:
        whole("rows", rows, 1)
    from_names = isinstance(times, str) and times == "names"
    others = tuple(Path(given) for given in (times, mask, flat_field, mesh) if isinstance(given, str | os.PathLike))
    mesh = mesh if mesh is None or isinstance(mesh, Mesh) else Mesh.read(mesh)
    hints = Hints({name: origin[name] for name in OF_FILES.keys() & origin}, None, mesh, from_names, others)
    times = None if times is None or from_names else given_times(times, hints)
    is_matrix = axes in ("xt", "tx") and _is_path(path)
    is_table = sensors is not None or profile is not None or are_files or is_matrix
    if is_table and is_data_array(path):
        raise InputError("a DataArray is read as pictures; for sensors, make a Recording of its values and times")
    if is_table or _is_path(path) and holds_readings(Path(path)):
        stack, readings, sensors = read_readings(path, hints, has_times=times is not None or dt is not None)
        switches = {"bin": binning != 1, "normalise": normalise, "times names": from_names}
        if idle := origin.keys() & FOR_PICTURES | {name for name, on in switches.items() if on}:
            raise InputError(f"{_flag(min(idle))} applies to pictures, not to sensors; leave it out")
    elif start is not None:
        raise InputError("start applies to sensors, not to pictures; for a table, give the places with --sensors")
    else:
        stack = open_frames(path, replace(hints, count=times and times.size))
    beside = hints.only("decimal", "channel")
    flat_field, mask = (read_array(one, beside) if _is_path(one) else one for one in (flat_field, mask))
    where = path[0] if are_files else path if _is_path(path) else "the DataArray"
    for name in sorted(hints.idle):
        raise InputError(f"{_flag(name)} has no effect on {where}: it applies to {OF_FILES[name]}; leave it out")
    if mesh and stack.mesh and stack.mesh is not mesh:
        raise InputError(f"{where} has a mesh of its own; leave --mesh out")
    chosen_frames = _selection(frames, stack.count)
    limits = chosen_frames.start, chosen_frames.stop, chosen_frames.step
    kept = np.s_[limits[0] : limits[1] : limits[2]]
    mesh = stack.mesh or mesh
    clock = calibrate_times(where, stack.axes["t"], times, dt)

    def raw() -> Iterator[Array]:
        for number, frame in islice(enumerate(stack.read({}), 1), *limits):
            check_same_size(f"frame {number} of {where}", frame.shape, stack.shape)
            yield frame

    if sensors is not None:
        readings = real_array("the readings", readings)[kept]
        readings = readings if fill is None else np.where(np.isnan(readings), finite("fill", fill), readings)
        own_times = clock.value[kept]
        if stack.notes:  # which a logger's table has
            readings, codes = without_codes(own_times, readings, sensors.names)
            stack.notes += codes
        if start is not None and finite("start", start) < own_times[0]:
            own_times, readings = np.r_[start, own_times], np.concatenate([np.nan * readings[:1], readings])
        elif start is not None and start > own_times[0]:
            raise InputError(
                f"the experiment starts at t = {start:g}, but has readings before; skip them with --frames"
            )
        recording = Recording(readings, own_times, mesh=mesh, sensors=sensors, origin=origin)
        return _described(
            recording, stack, clock, Calibrated(None, None, f"the sensors {', '.join(sensors.names[:12])}", [])
        )

    depth = stack.axes.get("depth")
    in_plane = stack.shape[:1] if "vertex" in stack.axes else stack.shape[bool(depth) :][:2]
    corrections = Corrections(in_plane, fill, flat_field, mask, crop, binning, normalise)

    def corrected(picture: Array) -> Array:
        if "species" in stack.axes:
            return np.stack([corrections(part) for part in np.moveaxis(picture, -1, 0)], axis=-1)
        return corrections(picture.mean(axis=-1) if "colour" in stack.axes else picture)

    def read() -> Iterator[Array]:
        return (np.array(list(map(corrected, frame))) if depth else corrected(frame) for frame in raw())

    chosen_times = clock.value[kept]
    if vertices := stack.axes.get("vertex"):
        if pixel_size is not None:
            raise InputError("--pixel-size applies to pictures, not to values on a mesh; leave it out")
        if mesh is None or vertices.size not in (len(mesh.kept_points), len(mesh.points)):
            raise InputError(
                f"the frames of {where} have {vertices.size} values, which needs a mesh of as many vertices"
            )
        space = Calibrated(
            None, vertices.unit, f"values on {len(mesh.points)} vertices of {len(mesh.areas)} {mesh.pieces}", []
        )
        return _described(Recording(read, chosen_times, mesh=mesh, origin=origin), stack, clock, space)
    pixel_size, step = (pixel_size[:2], pixel_size[2]) if depth and np.size(pixel_size) == 3 else (pixel_size, None)
    space = calibrate_pixels(stack.axes["x"], stack.axes["y"], pixel_size, corrections.cropped, raw)
    y_down = pixel_size is not None or stack.axes["x"].values is None or stack.axes["y"].values is None
    whole_picture, grid = space.value, corrections.grid(space.value)
    if depth:
        space = calibrate_slices(space, grid, depth, step)
        whole_picture, grid = PixelGrid(whole_picture.x, whole_picture.y, z=space.value.z), space.value
    recording = Recording(read, chosen_times, grid, mesh, y_down=y_down, origin=origin)
    recording.whole_picture = whole_picture
    recording.camera = lambda: survey_of(
        map(corrections.uncorrected, map(recording.picture, raw())), "colour" in stack.axes, chosen_frames.start
    )
    return _described(recording, stack, clock, space)


def _described(recording: Recording, stack: Stack, clock: Calibrated, space: Calibrated) -> Recording:
    recording.units = {"time": clock.unit, "length": space.unit}
    recording.warnings = stack.warnings + clock.warnings + space.warnings
    colours = ["the colours are averaged"] if "colour" in stack.axes else []
    recording.notes = [clock.words, space.words, *stack.notes, *colours]
    return recording


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _selection(frames: Any, count: int) -> range:
    if np.shape(frames) not in ((2,), (3,)):
        raise InputError(f"frames is a range, first:end or first:end:step, not {frames!r}")
    defaults = zip([*frames, None], (0, count, 1), strict=False)
    first, end, step = (default if limit is None else limit for limit, default in defaults)
    limits = whole("the first frame", first, 0, count), whole("the end of the frames", end, 0, count)
    return range(*limits, whole("the step of the frames", step, 1))
