"""What every reader returns: a lazy array with named axes, their coordinates and units, and where each came from."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mesh.mesh import Mesh
from ..files import reading

MAX_PIXELS = 100_000_000  # of a frame, which then takes 800 MB. A damaged header may claim far more
MAX_VOXELS = 256**3
IN_A_FRAME = ("depth", "y", "x", "vertex", "sensor", "colour", "species")
FLAGS = {"channel": "channel", "colour": "channel", "species": "channel", "series": "series", "z": "slice"}
BLOCK = 2**18  # values that are read at a time
Choice = Mapping[str, int]
Part = Callable[[tuple[slice, ...]], Array]


class Georeference(NamedTuple):
    """Where the pixels lie on the Earth.

    Attributes
    ----------
    crs : the coordinate reference system as pyproj takes it, or as CF's attributes, if the file names one
    matrix : (2, 3) from (column, row, 1) to its coordinates, unless the axes have those as their values
    """

    crs: Any
    matrix: Any = None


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
    epoch: tuple[str, str] | None = None  # for times that count from a moment: their unit as in CF, and the calendar
    placement: Georeference | None = None
    stretch: float = 1.0  # how long a step is beside one of the other axis, where only that is known

    def index(self, wanted: Any, name: str, where: object) -> int:
        """The place of a label, or of a number from 0. An axis of several entries is never settled silently."""
        labels = [label.casefold() for label in self.labels]
        flag = FLAGS.get(name, name)
        if wanted is None and self.size == 1:
            return 0
        if str(wanted).casefold() in labels:
            return labels.index(str(wanted).casefold())
        if str(wanted).isdecimal() and int(wanted) < self.size:
            return int(wanted)
        choices = f"0 to {self.size - 1}" + (f" ({', '.join(self.labels[:12])})" if labels else "")
        has = (
            f"has {self.size} {flag}{('s' if flag != 'series' else '')}"
            if wanted is None
            else f"has no {flag} {wanted}"
        )
        whole = ", or fit them all with --volume" * (name == "z" and wanted is None)
        raise InputError(f"{where} {has}; choose one with --{flag}, from {choices}{whole}")


@dataclass
class Stack:
    """Frames along the axis t.

    Attributes
    ----------
    axes : t, those of IN_A_FRAME in that order, and any others: channel, series, z
    read : streams the frames anew, given a place on each of the other axes
    unit : that of the values, if the file says it
    notes, warnings : what else was understood or assumed, and what may spoil a fit
    """

    axes: dict[str, Axis]
    read: Callable[[Choice], Iterator[Array]]
    mesh: Mesh | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unit: str | None = None

    def __post_init__(self) -> None:
        check_frame_size(self.shape)
        if "depth" in self.axes and math.prod(self.shape[:3]) > MAX_VOXELS:
            raise InputError(
                f"a volume has {describe(self.shape)} values, and the limit is 256 x 256 x 256; bin it first"
            )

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


@dataclass(frozen=True)
class Variable:
    """An array in a file. While that is `opened`, any part can be read without the rest.

    Attributes
    ----------
    dimensions : the name and the coordinates of each axis, if it has any
    """

    where: Path | str
    shape: tuple[int, ...]
    dtype: Any
    opened: Callable[[], AbstractContextManager[Part]]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[tuple[str, Axis]] = ()

    def load(self, *index: slice) -> Array:
        """All of it, or a part."""
        with reading(self.where, "a file of arrays"), self.opened() as part:
            return part(index)

    def slices(self, axis: int) -> Iterator[Array]:
        """Those along one axis, in order."""
        check_frame_size(self.shape[:axis] + self.shape[axis + 1 :])
        step = max(1, BLOCK * (64 if axis else 1) * self.shape[axis] // math.prod(self.shape))
        with ExitStack() as stack:
            with reading(self.where, "a file of arrays"):
                part = stack.enter_context(self.opened())
            for first in range(0, self.shape[axis], step):
                with reading(self.where, "a file of arrays"):
                    block = part((slice(None),) * axis + (slice(first, first + step),))
                yield from np.moveaxis(block, axis, 0)

    def as_axis(self, name: str) -> Axis:
        """Its values as coordinates."""
        return coordinates(name, self.load().ravel(), self.attributes)[1]


def coordinates(name: str, values: Array, said: Mapping[str, Any]) -> tuple[str, Axis]:
    """An axis from its values and CF's attributes, and its name, or the one that those give it."""
    unit, meaning, size = said.get("units"), str(said.get("axis", name)), len(values)
    if values.dtype.kind in "Mm" or size and hasattr(values[0], "calendar"):
        seconds = (values - values[0]).astype("timedelta64[ns]") / np.timedelta64(1, "s")
        return "t", Axis(size, seconds, unit="s", source=name)
    if values.dtype.kind not in "fiu":
        labels = [one.decode("utf-8", "replace") if isinstance(one, bytes) else str(one) for one in values]
        return meaning, Axis(size, values, source=name, labels=labels)
    values = values if values.dtype.kind == "f" else values.astype(float)
    if " since " not in str(unit):
        return meaning, Axis(size, values, unit=unit, source=name)
    epoch = str(unit), str(said.get("calendar", "standard"))
    return "t", Axis(size, values, unit=str(unit).partition(" since ")[0], source=name, epoch=epoch)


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
