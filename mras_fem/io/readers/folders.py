"""Many files as one stack. Their names may add axes, such as channels, and may hold the times."""

import glob
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..units import convert
from .clock import read_clock
from .names import in_time_order, natural_order, numbering, split_by_axes, times_in_names
from .stack import Axis, Choice, Hints, Stack, check_same_size


def frame_files(path: Path, hints: Hints, kinds: tuple[tuple[str, ...], ...]) -> list[Path]:
    """In a folder, the files of the kind that is commonest. Hidden files and those with another job do not count."""
    found = list(path.iterdir()) if path.is_dir() else [Path(name) for name in glob.glob(str(path))]
    taken = {other.resolve() for other in hints.not_frames}
    found = [file for file in found if file.is_file() and file.name[0] != "." and file.resolve() not in taken]
    return max(([file for file in found if file.suffix.lower() in kind] for kind in kinds), key=len) or found[:1]


def folder_stack(files: list[Path], hints: Hints, join: Callable[[list[Path]], Stack]) -> Stack:
    """The files in the order of their names, each series of them made one stack by `join`."""
    axes, groups = split_by_axes(files)
    wanted = {"channel": hints.channel, "series": hints.series, "z": hints.slice}
    first = {
        n: axis.index(str(wanted[n]).split(",")[0].strip("[(") if wanted[n] is not None else None, n, files[0].parent)
        for n, axis in axes.items()
    }

    def files_of(choice: Choice) -> list[Path]:
        if not (found := groups.get(tuple(choice[name] for name in axes))):
            raise InputError(f"{files[0].parent} has no files for that choice of {' and '.join(axes)}")
        return (
            in_time_order(found, hints.time_format)
            if hints.time_format
            else natural_order(found, hints.times_from_names)
        )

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


def concatenate(files: list[Path], open_file: Callable[[Path], Stack]) -> Stack:
    """The frames of several files, one after another. They must agree in all but their times."""
    first, times = open_file(files[0]), []
    for file in files:
        stack = open_file(file)
        check_same_size(str(file), stack.shape, first.shape)
        for name in {*first.axes, *stack.axes} - {"t"}:
            a, b = (one.axes.get(name, Axis(1)) for one in (first, stack))
            if (a.size, a.unit) != (b.size, b.unit) or not np.isclose(a.step or 0, b.step or 0, rtol=1e-4, atol=0):
                raise InputError(f"{file} differs from {files[0]} in the size or calibration of its axis {name}")
        times.append(stack.axes["t"])
    axes = first.axes | {"t": _joined_times(times)}
    return replace(first, axes=axes, read=lambda choice: (z for file in files for z in open_file(file).read(choice)))


def _joined_times(parts: list[Axis]) -> Axis:
    count, first = sum(part.size for part in parts), parts[0]
    if any(part.unit != first.unit for part in parts):
        return Axis(count)
    if all(part.values is not None for part in parts):
        values = np.concatenate([part.values + _later(part, first) for part in parts])
        if (np.diff(values) > 0).all():
            return replace(first, size=count, values=values)
    if not all(part.step for part in parts):
        return Axis(count)
    if len({part.step for part in parts}) == 1:
        return replace(first, size=count, values=None)
    # The first frame of a file is taken to follow the last of the one before by its own interval.
    steps = np.concatenate([np.full(part.size, part.step) for part in parts])
    return Axis(
        count, np.cumsum(steps) - steps[0], unit=first.unit, source=f"{first.source}, each file with its own interval"
    )


def _later(part: Axis, first: Axis) -> float:
    """By how much one file starts to count later than the first."""
    if part.since == first.since:
        return 0.0
    try:
        return convert(read_clock([first.since, part.since], "", "the files").seconds[1], "s", first.unit)
    except ValueError:
        raise InputError(f"the files count their times since {first.since} and {part.since}; give --times") from None


def _times(stack: Stack, files: list[Path], hints: Hints) -> tuple[Axis, list[str]]:
    """The axis of time with what the names say of it, and warnings."""
    stored = stack.axes["t"]
    if hints.times_from_names and len(files) > 1:
        values, unit = times_in_names(files, hints.time_format)
        disagree = stored.step and not np.allclose(np.diff(values), stored.step, rtol=0.02)
        warning = f"the files' interval, {stored.step or 0:g} {stored.unit}, disagrees with the times in their names"
        return Axis(stack.count, values, unit=unit, source="the files' names"), ([warning] if disagree else [])
    if stack.count != len(files) or stored.values is not None:
        return stored, []
    places, warnings = numbering(files)
    return replace(stored, places=places), warnings
