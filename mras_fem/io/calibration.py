"""The one place where a stack's axes become times and pixel centres, from the file or from what the user says."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.grid import PixelGrid
from ..validation import increasing, positive
from .globe import in_kilometres, is_geographic
from .projections import on_the_ground
from .readers.stack import Axis, describe
from .recording import check_counts
from .units import convert, usual


class Calibrated(NamedTuple):
    """Times or a grid, their unit, a sentence on them and their source, and warnings."""

    value: Any
    unit: str | None
    words: str
    warnings: list[str]


def calibrate_times(where: object, axis: Axis, given: Axis | None, dt: float | None) -> Calibrated:
    """`given` are the user's times, and `dt` the user's interval."""
    check_counts(axis.size, axis.size)
    own = given or (Axis(axis.size, step=positive("dt", dt), source="--dt") if dt is not None else axis)
    if own.values is None and not own.step:
        raise InputError(
            f"{where} does not say when its frames were taken; give --dt, or --times with a list, a file or 'names'"
        )
    gaps = own.values is None and axis.places is not None
    places = axis.places if gaps else np.arange(axis.size)
    times = increasing("the times", positive("dt", own.step) * places if own.values is None else _unrounded(own).values)
    check_counts(axis.size, len(times))
    steps, unit = np.diff(times), usual(own.unit)
    spacing = f"{steps[0]:.6g} apart" if _even(steps) else f"{steps.min():.4g} to {steps.max():.4g} apart"
    words = f"{len(times)} times, {spacing}{(f' ({unit})' if unit else '')}, from {own.source}"
    words += ", with the gaps in the files' numbering" if gaps else ""
    uneven = (
        dt is not None
        and axis.values is not None
        and not _even(np.diff(increasing("the file's times", axis.values)), 0.1)
    )
    return Calibrated(
        times,
        unit,
        words,
        ([f"the file's own times ({axis.source}) are uneven, but --dt makes them even"] if uneven else []),
    )


def calibrate_pixels(
    x: Axis,
    y: Axis,
    pixel_size: Any,
    window: tuple[slice, ...] = np.s_[:, :],
    frames: Callable[[], Iterable[Array]] = tuple,
) -> Calibrated:
    """Both axes get the unit of x. Degrees become kilometres, true where the window of the frames changes."""
    shape, warnings = (y.size, x.size), list[str]()
    if pixel_size is None:
        x, y, warnings = on_the_ground(_unrounded(x), _unrounded(y), window)
    if pixel_size is not None:
        is_one = np.size(pixel_size) == 1 and x.stretch * y.stretch != 1
        grid = PixelGrid.regular(shape, np.ravel(pixel_size) * [x.stretch, y.stretch] if is_one else pixel_size)
        unit = None
        source = "--pixel-size"
    elif is_geographic(x, y):
        (grid, source, warnings), unit = in_kilometres(x, y, window, frames()), "km"
    elif x.values is not None and y.values is not None or x.step and y.step:
        unit = usual(x.unit or y.unit)
        source = x.source
        scale = convert(1.0, y.unit or x.unit, x.unit or y.unit)
        has_centres = x.values is not None and y.values is not None
        grid = (
            PixelGrid(x.values, scale * y.values)
            if has_centres
            else PixelGrid.regular(shape, (x.step, scale * (y.step or 0)))
        )
        if grid.shape != shape:
            raise InputError(f"y and x describe {describe(grid.shape)} pixels, but the frames have {describe(shape)}")
    else:
        grid = PixelGrid.regular(shape, (x.stretch, y.stretch))
        unit = "px"
        source = "no calibration; give --pixel-size"
    width, height = (abs(np.diff(axis)).mean() for axis in (grid.x, grid.y))
    size = f"{width:.6g}" if np.isclose(width, height, atol=0) else f"{width:.6g} x {height:.6g}"
    return Calibrated(
        grid, unit, f"{describe(shape)} pixels of {size}{(f' {unit}' if unit else '')}, from {source}", warnings
    )


def calibrate_slices(pictures: Calibrated, grid: PixelGrid, z: Axis, step: float | None) -> Calibrated:
    """The `grid` of one slice, with the places of them all. `step` is the user's distance between two."""
    if step is not None:
        z = Axis(z.size, step=positive("the distance between the slices", step), source="--pixel-size")
    elif z.values is None and not z.step or pictures.words.endswith("--pixel-size"):
        raise InputError("the distance between the slices is not known; give --pixel-size WIDTH,HEIGHT,DEPTH")
    places = (z.step or 0) * np.arange(z.size) if z.values is None else _unrounded(z).values
    places = places * convert(1.0, z.unit or pictures.unit, pictures.unit or z.unit)
    if len(places) != z.size:
        raise InputError(f"z has {len(places)} values, but the frames have {z.size} slices")
    unbinned = grid.unbinned and PixelGrid(grid.unbinned.x, grid.unbinned.y, z=places)
    words = f"{pictures.words}; {z.size} slices, {abs(np.diff(places)).mean():.6g} apart, from {z.source}"
    return pictures._replace(value=PixelGrid(grid.x, grid.y, unbinned, z=places), words=words)


def _unrounded(axis: Axis) -> Axis:
    """Single precision rounds large coordinates by a part of a step. If they were even, a straight line has them."""
    if axis.values is None or np.size(axis.values) < 2 or np.asarray(axis.values).dtype.kind != "f":
        return axis
    values, count = np.array(axis.values, float), np.arange(len(axis.values))
    rounding, step = float(np.spacing(abs(np.asarray(axis.values)).max())), np.ptp(values) / count[-1]
    if not rounding > 0.001 * step or axis.values.dtype.itemsize > 4:
        return replace(axis, values=values)
    line = np.polyval(np.polyfit(count, values - values[0], 1), count) + values[0]
    is_even = abs(values - line).max() <= rounding
    # A line through n values that are each off by r / √12 has its slope off by r / n^1.5.
    if rounding > (0.01 * step * len(count) ** 1.5 if is_even else 0.1 * step) and np.ptp(np.diff(values)):
        raise InputError(
            f"{axis.source} is stored in single precision, which has rounded it to {rounding:g}, with steps of "
            f"{step:.3g}; give --pixel-size for a length, or --dt or --times for a time"
        )
    return replace(axis, values=line if is_even else values)


def _even(steps: Array, tolerance: float = 1e-4) -> bool:
    return bool(np.ptp(steps) <= tolerance * steps.mean())
