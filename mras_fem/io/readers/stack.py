"""What every reader returns: a lazy array with named axes, their coordinates and units, and where each came from."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mesh.mesh import Mesh

MAX_PIXELS = 100_000_000  # of a frame, which then takes 800 MB. A damaged header may claim far more
IN_A_FRAME = ("y", "x", "vertex", "sensor", "colour", "species")
FLAGS = {"channel": "channel", "colour": "channel", "species": "channel", "series": "series", "z": "slice"}
Choice = Mapping[str, int]


@dataclass(frozen=True)
class Hints:
    """What the user has said about the files. See `read_recording`."""

    variable: str | None = None
    axes: str | None = None
    decimal: str | None = None
    rows: int | None = None
    count: int | None = None
    mesh: Mesh | None = None
    times_from_names: bool = False
    not_frames: tuple[Path, ...] = ()
    channel: Any = None
    series: Any = None
    slice: Any = None
    time_format: str | None = None


@dataclass(frozen=True)
class Axis:
    """One axis. Its coordinates are `values`, or are `step` apart, or are not known. `source` says who says so."""

    size: int
    values: Any = None
    step: float | None = None
    unit: str | None = None
    source: str = ""
    labels: Sequence[str] = ()
    places: Any = None  # how many steps each entry is from the first, if some are missing
    since: str = ""  # the moment from which times count, if the file says it
    stretch: float = 1.0  # how long a step is beside one of the other axis, where only that is known

    def index(self, wanted: Any, name: str, where: object) -> int:
        """The place of a label, or of a number from 0. An axis of several entries is never settled silently."""
        labels = [label.casefold() for label in self.labels]
        flag = FLAGS.get(name, name)
        if wanted is None and self.size == 1:
            return 0
        if str(wanted).casefold() in labels:
            return labels.index(str(wanted).casefold())
        if str(wanted).isdigit() and int(wanted) < self.size:
            return int(wanted)
        choices = f"0 to {self.size - 1}" + (f" ({', '.join(self.labels[:12])})" if labels else "")
        has = (
            f"has {self.size} {flag}{('s' if flag != 'series' else '')}"
            if wanted is None
            else f"has no {flag} {wanted}"
        )
        raise InputError(f"{where} {has}; choose one with --{flag}, from {choices}")


@dataclass
class Stack:
    """Frames along the axis t.

    Attributes
    ----------
    axes : t, those of IN_A_FRAME in that order, and any others: channel, series, z
    read : streams the frames anew, given a place on each of the other axes
    notes, warnings : what else was understood or assumed, and what may spoil a fit
    """

    axes: dict[str, Axis]
    read: Callable[[Choice], Iterator[Array]]
    mesh: Mesh | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_frame_size(self.shape)

    @property
    def count(self) -> int:
        """Of the frames."""
        return self.axes["t"].size

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one frame."""
        return tuple(self.axes[name].size for name in IN_A_FRAME if name in self.axes)

    @property
    def others(self) -> dict[str, Axis]:
        """The axes on which a place must be chosen."""
        return {name: axis for name, axis in self.axes.items() if name not in ("t", *IN_A_FRAME)}


def plain_axes(count: int, shape: Sequence[int]) -> dict[str, Axis]:
    """Those of pictures (rows, columns) or of values (vertices,) of which nothing else is known."""
    names = ("vertex",) if len(shape) == 1 else ("y", "x", "colour")
    return {"t": Axis(count)} | {name: Axis(size) for name, size in zip(names, shape, strict=False)}


def check_frame_size(shape: Sequence[int]) -> None:
    """Refuse a frame that would exhaust memory, before it is read."""
    if np.prod(shape, dtype=float) > MAX_PIXELS:
        raise InputError(
            f"a frame has {describe(shape)} values and the limit is {MAX_PIXELS:,}; crop or bin the files first, in "
            "another program"
        )


def check_same_size(name: str, shape: tuple[int, ...], first: tuple[int, ...]) -> None:
    """Every frame has the shape of the first."""
    if shape != first:
        sizes = f"{name} is {describe(shape)}, but the first is {describe(first)}"
        raise InputError(f"the frames are of unequal size: {sizes}. Remove or replace the odd one")


def describe(shape: Sequence[int]) -> str:
    """A shape as people write it."""
    return " x ".join(map(str, shape))
