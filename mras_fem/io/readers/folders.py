"""Many files as one stack. Their names may add axes, such as channels, and may hold the times."""

import glob
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..units import SIZES, convert, usual
from .hints import Hints
from .names import in_time_order, natural_order, numbering, split_by_axes, times_in_names
from .stack import FLAGS, Axis, Choice, Georeference, Stack, check_same_size

APART = 0.05  # of a pixel: how far the grids of two files may lie apart


def frame_files(path: Path, hints: Hints, kinds: tuple[tuple[str, ...], ...]) -> list[Path]:
    """In a folder, the files of the kind that is commonest. Hidden files and those with another job do not count."""
    found = list(path.iterdir()) if path.is_dir() else [Path(name) for name in glob.glob(str(path))]
    taken = {other.resolve() for other in hints.not_frames}
    found = [file for file in found if file.is_file() and file.name[0] != "." and file.resolve() not in taken]
    return max(([file for file in found if file.suffix.lower() in kind] for kind in kinds), key=len) or found[:1]


def folder_stack(files: list[Path], hints: Hints, join: Callable[[list[Path]], Stack]) -> Stack:
    """The files in the order of their names, each series of them made one stack by `join`."""
    axes, groups = split_by_axes(files)
    wanted, form = {name: hints.use(FLAGS[name]) for name in axes}, hints.use("time_format")
    first = {
        n: axis.index(str(wanted[n]).split(",")[0].strip("[(") if wanted[n] is not None else None, n, files[0].parent)
        for n, axis in axes.items()
    }

    def files_of(choice: Choice) -> list[Path]:
        if not (found := groups.get(tuple(choice[name] for name in axes))):
            raise InputError(f"{files[0].parent} has no files for that choice of {' and '.join(axes)}")
        return in_time_order(found, form) if form else natural_order(found, hints.times_from_names)

    chosen = files_of(first)
    stack = join(chosen)
    if both := axes.keys() & {name for name, axis in stack.others.items() if axis.size > 1}:
        raise InputError(
            f"both the names and the files in {files[0].parent} have a {both.pop()}; pick files by a pattern"
        )
    stack.axes["t"], warnings = _times(stack, chosen, hints)
    inside = dict.fromkeys(axes, 0)

    def read(choice: Choice) -> Iterator[Array]:
        same = all(choice[name] == first[name] for name in axes)
        return (stack if same else join(files_of(choice))).read({**choice, **inside})

    return replace(stack, axes=stack.axes | axes, read=read, warnings=stack.warnings + warnings)


def concatenate(files: list[Path], open_file: Callable[[Path], Stack], by_own_times: bool) -> Stack:
    """The frames of several files, joined by their coordinates. They must agree in all but their times."""
    first, times, flips = open_file(files[0]), [], []
    for file in files:
        stack = open_file(file)
        check_same_size(str(file), stack.shape, first.shape)
        if stack.unit and first.unit and stack.unit != first.unit:
            raise InputError(f"{file} has its values in {stack.unit}, but {files[0]} in {first.unit}; convert one")
        ways = {
            name: _way(*(one.axes.get(name, Axis(1)) for one in (first, stack))) for name in first.axes | stack.axes
        }
        for name in (name for name, way in ways.items() if name != "t" and way != 1 and (way == 0 or name not in "xy")):
            raise InputError(f"{file} differs from {files[0]} in the size or the coordinates of its axis {name}")
        flips.append(tuple(slice(None, None, ways[name]) for name in "yx" if name in ways))
        times.append(_counted_like(stack.axes["t"], first.axes["t"]))
    order = list(range(len(files)))
    if by_own_times and all(part.epoch and part.values is not None for part in times):
        order.sort(key=lambda n: times[n].values[0])

    def read(choice: Choice) -> Iterator[Array]:
        return (z[flips[n]] for n in order for z in open_file(files[n]).read(choice))

    return replace(first, axes=first.axes | {"t": _joined_times([times[n] for n in order])}, read=read)


def _way(first: Axis, other: Axis) -> int:
    """1 if two axes are the same, -1 if one runs the other way, and else 0."""
    if (first.size, usual(first.unit), first.values is None) != (other.size, usual(other.unit), other.values is None):
        return 0
    a, b = (one.placement or Georeference(None) for one in (first, other))
    if repr(a.crs) != repr(b.crs) or not np.isclose(first.step or 0, other.step or 0, rtol=1e-4, atol=0):
        return 0
    if a.matrix is not None and (b.matrix is None or abs(a.matrix - b.matrix).max() > APART * (first.step or 0)):
        return 0
    if first.values is None or first.labels or first.size == 1:
        return int(list(first.labels) == list(other.labels) or first.values is None)
    tolerance = APART * abs(np.diff(first.values)).min()
    return next((way for way in (1, -1) if abs(other.values[::way] - first.values).max() <= tolerance), 0)


def _counted_like(times: Axis, first: Axis) -> Axis:
    """In the first file's unit, and from its epoch, where those are known."""
    if times.values is not None and times.epoch and first.epoch and times.epoch != first.epoch:
        cftime = require("cftime", "io", "joining files that count their times from different dates")
        try:
            dates = cftime.num2date(np.array(times.values, float), *times.epoch)
            start, later = cftime.num2date([0, 1], *first.epoch)
            values = np.array([(date - start) / (later - start) for date in dates])
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"the files count {first.epoch[0]} and {times.epoch[0]} ({error}); give --times") from None
        return replace(first, size=times.size, values=values)
    if times.unit != first.unit and {usual(times.unit), usual(first.unit)} <= SIZES[1].keys():
        size = convert(1.0, times.unit, first.unit)
        scaled = None if times.values is None else size * times.values
        return replace(times, values=scaled, step=times.step and size * times.step, unit=first.unit)
    return times


def _joined_times(parts: list[Axis]) -> Axis:
    count, first = sum(part.size for part in parts), parts[0]
    if any(part.unit != first.unit for part in parts):
        return Axis(count)
    if all(part.values is not None for part in parts):
        values = np.concatenate([part.values for part in parts])
        if (np.diff(values) > 0).all():
            return replace(first, size=count, values=values)
    if not all(part.step for part in parts):
        return Axis(count)
    if len({part.step for part in parts}) == 1:
        return replace(first, size=count, values=None)
    # The first frame of a file is taken to follow the last of the one before by its own interval.
    steps = np.concatenate([np.full(part.size, part.step) for part in parts])
    source = f"{first.source}, each file with its own interval"
    return Axis(count, np.cumsum(steps) - steps[0], unit=first.unit, source=source)


def _times(stack: Stack, files: list[Path], hints: Hints) -> tuple[Axis, list[str]]:
    """The axis of time with what the names say of it, and warnings."""
    stored = stack.axes["t"]
    if hints.times_from_names and len(files) > 1:
        values, unit, notes = times_in_names(files, hints.use("time_format"))
        disagree = stored.step and not np.allclose(np.diff(values), stored.step, rtol=0.02)
        warning = f"the files' interval, {stored.step or 0:g} {stored.unit}, disagrees with the times in their names"
        source = "; ".join(["the files' names", *notes])
        return Axis(stack.count, values, unit=unit, source=source), ([warning] if disagree else [])
    if stack.count != len(files) or stored.values is not None:
        return stored, []
    places, warnings = numbering(files)
    return replace(stored, places=places), warnings
