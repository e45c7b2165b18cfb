"""From files to a Recording."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.grid import PixelGrid
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..validation import finite, one_of, positive, whole
from .corrections import Corrections
from .files import PathName, existing
from .readers.formats import Hints, open_frames, read_array
from .readers.stack import Stack, check_same_size, describe
from .readers.times import given_times
from .readings import holds_readings, sensor_stack
from .recording import Recording, check_counts

FOR_PICTURES = {"pixel_size", "crop", "mask", "flat_field", "axes", "rows", "variable"}
DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}


def read_recording(
    path: PathName,
    *,
    times: Any = None,
    dt: float | None = None,
    frames: tuple[int | None, int | None] = (None, None),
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
    variable: str | None = None,
    axes: str | None = None,
    decimal: str | None = None,
    rows: int | None = None,
) -> Recording:
    """Open a file, a folder or a pattern of file names. The frames stay on disk until they are needed.

    Parameters
    ----------
    times : numbers, a file of them, or "names" for the file names. By default, the file's own.
    dt : the time between frames, instead
    frames : (first, end) to keep, from 0 and with end left out. The times are still those of the whole file.
    pixel_size : a length, or (width, height). By default the file's own, else 1.
    crop : (top, bottom, left, right) in pixels, with bottom and right left out
    binning : average blocks of this many pixels squared
    fill : what NaN stands for in the file, where it means empty and not missing
    mask, flat_field : files or arrays. Pixels where the mask is 0 are left out; frames are divided by the flat field.
    normalise : divide each frame by the median of its rim, which undoes bleaching or a drifting lamp
    mesh : a Mesh or a mesh file, whose vertices hold the values, or on which pictures are to be fitted
    sensors : for a logger's table, the place of each column to use: a dictionary, "NAME=X[:Y],...", or a file
    time_column : its column of times, if the header does not make that plain
    variable, axes : which array of the file holds the frames, and the order of its axes, such as "tyx" or "vt"
    decimal, rows : for text that is ambiguous: "point" or "comma", and the height of a frame
    """
    if not _is_path(path):
        raise InputError(f"a file or folder is needed, not {type(path).__name__}; for arrays, make a Recording")
    origin = {name: value for name, value in locals().items() if value is not None}
    if times is not None and dt is not None:
        raise InputError("give the times or the frame interval dt, not both")
    mark, from_names = (
        DECIMAL_MARKS[one_of("decimal", decimal, DECIMAL_MARKS)],
        isinstance(times, str) and times == "names",
    )
    others = tuple(Path(given) for given in (times, mask, flat_field, mesh) if isinstance(given, str | os.PathLike))
    times = None if times is None or from_names else given_times(times, mark)
    mesh = mesh if mesh is None or isinstance(mesh, Mesh) else Mesh.read(mesh)
    rows = None if rows is None else whole("rows", rows, 1)
    if sensors is not None or holds_readings(Path(path)):
        stack, sensors = sensor_stack(existing(path), sensors, time_column, times is not None or dt is not None, mark)
        corrected = {"binning": binning != 1, "normalise": normalise}
        for name in sorted(origin.keys() & FOR_PICTURES | {name for name, on in corrected.items() if on}):
            raise InputError(f"{name} applies to pictures, not to sensors; leave it out")
    else:
        count = None if times is None else len(times)
        stack = open_frames(path, Hints(variable, axes, mark, rows, count, mesh, from_names, others))
    units = {"time": stack.known.get("time_unit") if times is None and dt is None else None}
    kept = _selection(frames, stack.count)
    times, mesh = _times(path, stack, times, dt)[kept], stack.mesh or mesh
    if sensors is not None:
        readings = np.array(list(stack.read()), float)[kept]
        readings = readings if fill is None else np.where(np.isnan(readings), finite("fill", fill), readings)
        recording = Recording(readings, times, mesh=mesh, sensors=sensors, origin=origin)
        recording.units = units
        return recording
    flat_field, mask = (read_array(one, Hints(decimal=mark)) if _is_path(one) else one for one in (flat_field, mask))
    corrections = Corrections(stack.shape[:2], fill, flat_field, mask, crop, binning, normalise)

    def read() -> Iterator[Array]:
        for number, frame in islice(enumerate(stack.read(), 1), kept.start, kept.stop):
            check_same_size(f"frame {number} of {path}", frame.shape, stack.shape)
            yield corrections(frame) if frame.ndim < 3 else np.dstack(list(map(corrections, np.moveaxis(frame, 2, 0))))

    if len(stack.shape) == 1:
        if mesh is None or stack.shape[0] not in (len(mesh.kept_points), len(mesh.points)):
            raise InputError(
                f"the frames of {path} have {stack.shape[0]} values, which needs a mesh of as many vertices"
            )
        return Recording(read, times, mesh=mesh, origin=origin)
    has_coordinates = pixel_size is None and {"x", "y"} <= set(stack.known)
    picture = _grid(stack, has_coordinates, pixel_size)
    recording = Recording(read, times, corrections.grid(picture), mesh, y_down=not has_coordinates, origin=origin)
    if pixel_size is None and not has_coordinates:
        units["length"] = stack.known.get("length_unit") if "pixel_size" in stack.known else "px"
    recording.whole_picture, recording.units = picture, units
    return recording


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _selection(frames: Any, count: int) -> slice:
    if np.shape(frames) != (2,):
        raise InputError(f"frames is a range, first:end, not {frames!r}")
    first, end = (default if limit is None else limit for limit, default in zip(frames, (0, count), strict=True))
    return slice(whole("the first frame", first, 0, count), whole("the end of the frames", end, 0, count))


def _times(path: PathName, stack: Stack, times: Any, dt: Any) -> Array:
    check_counts(stack.count, stack.count)
    if times is None and dt is None:
        times, dt = stack.known.get("times"), stack.known.get("dt")
    if times is None and dt is None:
        raise InputError(
            f"{path} does not say when its frames were taken; give --dt, or --times with a list, a file or 'names'"
        )
    times = positive("dt", dt) * np.arange(stack.count) if times is None else given_times(times)
    check_counts(stack.count, len(times))
    return times


def _grid(stack: Stack, has_coordinates: bool, pixel_size: Any) -> PixelGrid:
    if has_coordinates:
        grid = PixelGrid(stack.known["x"], stack.known["y"])
        if grid.shape != stack.shape[:2]:
            raise InputError(
                f"y and x describe {describe(grid.shape)} pixels, but the frames have {describe(stack.shape)}"
            )
        return grid
    return PixelGrid.regular(stack.shape, stack.known.get("pixel_size", 1.0) if pixel_size is None else pixel_size)
