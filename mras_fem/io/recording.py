"""A finished series of frames with their times, as pictures, as values on a mesh, or as sensors' readings."""

import copy
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..errors import InputError
from ..instruments.grid import PixelGrid
from ..instruments.instrument import Instrument
from ..instruments.observation import observation_of
from ..instruments.pixels import GAUSS, Pixels, combinations
from ..instruments.projection import ImageProjector
from ..instruments.sensors import Sensors
from ..instruments.series import running_median
from ..mesh.mesh import Mesh
from ..problems.problem import Problem
from ..validation import increasing, real_array
from .faults import Survey, survey_of
from .readers.stack import check_same_size, describe
from .sensor_faults import sensor_faults

MOST_SENSORS = 2500  # into which the pictures of a face are binned


class Recording:
    """Frames that can be gone through many times. Iterating gives pairs (t, array).

    Parameters
    ----------
    frames : an array [t, y, x], [t, z, y, x], [t, vertex] or [t, sensor], or a function that returns
        the frames one by one, anew at each call. Species add a last axis.
    times : (n,) increasing
    grid : where the pixels are, for pictures
    mesh : the mesh whose vertices hold the values; or, with a grid or sensors, the mesh to estimate on
    sensors : where the readings were taken
    y_down : whether figures put the first row at the top, as picture viewers do
    origin : where the frames came from, for the record
    """

    def __init__(
        self,
        frames: Any,
        times: Any,
        grid: PixelGrid | None = None,
        mesh: Mesh | None = None,
        *,
        sensors: Any = None,
        y_down: bool = False,
        origin: dict[str, Any] | None = None,
    ) -> None:
        if grid is None and mesh is None and sensors is None:
            raise InputError(
                "a recording needs a PixelGrid for pictures, a Mesh for values at its vertices, or sensors"
            )
        self.times = increasing("the times", times)
        self.grid = grid
        self.mesh = mesh
        self.y_down, self.origin, self.whole_picture = y_down, origin or {}, grid
        self.sensors = sensors if sensors is None or isinstance(sensors, Sensors) else Sensors(sensors)
        self.units: dict[str, str | None] = {}  # of "length" and "time", where the file says
        self.notes: list[str] = []  # how the file was understood
        self.warnings: list[str] = []  # what its reader has against it
        self.references = 0  # how many frames the pictures were divided by the mean of
        # The survey of the frames before any correction.
        self.camera: Callable[[], Survey] = lambda: survey_of((self.picture(z) for _, z in self), False, 0)
        self._read: Callable[[], Iterable[Any]] = frames if callable(frames) else lambda: frames
        check_counts(len(self.times) if callable(frames) else len(frames), len(self.times))

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"Recording({self.contents})"

    @property
    def contents(self) -> str:
        """How many frames there are, and on what."""
        where = f"{describe(self.grid.shape)} pixels" if self.grid else self.sensors or self.mesh
        return f"{len(self)} frames on {where}"

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the largest value, but for wild ones: those that are far from all values that last."""
        lows, highs = np.hstack([_ends(block.reshape(len(block), -1)) for block in self._blocks()])
        lasting = running_median(np.column_stack([lows, highs]))
        reach = 1.5 * np.ptp(lasting) or np.inf
        usual_lows, usual_highs = lows[lows > lasting.min() - reach], highs[highs < lasting.max() + reach]
        return float(usual_lows.min()), float(usual_highs.max())

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        for t, frame in zip(self.times, self._read(), strict=True):
            yield float(t), real_array(f"the frame at t = {t:g}", frame)

    def picture(self, frame: Array) -> Array:
        """A frame, or of a volume its middle slice."""
        return frame[len(frame) // 2] if self.grid and self.grid.z is not None else frame

    def table(self) -> Array:
        """All frames as one new array. That is meant for the readings of sensors."""
        if isinstance(frames := self._read(), np.ndarray):
            return real_array("the readings", frames)
        rows = [z for _, z in self]
        for number, row in enumerate(rows, 1):
            check_same_size(f"frame {number}", row.shape, rows[0].shape)
        return np.array(rows)

    def first(self, count: int) -> "Recording":
        """The first so many frames."""
        other = copy.copy(self)
        other.times, other._read = self.times[:count], lambda: _first(self._read(), count)
        vars(other).pop("span", None)
        return other

    def with_times(self, times: Any) -> "Recording":
        """The readings of sensors with empty rows at some more times, at which the model's steps then end too."""
        other, readings = copy.copy(self), self.table()
        other.times = np.union1d(self.times, times)
        table = np.full((len(other.times), *readings.shape[1:]), np.nan)
        table[np.searchsorted(other.times, self.times)] = readings
        other._read = lambda: table
        return other

    def on_top_of(self, mesh: Mesh) -> "Recording":
        """Pictures of a body show its top face, and not the whole state. So each block of pixels becomes a sensor."""
        assert self.grid
        pixels = Pixels(self.grid, int(np.ceil(np.sqrt(np.prod(self.grid.shape) / MOST_SENSORS))))
        points = np.column_stack([pixels.positions, np.full(len(pixels), mesh.bounds[1, 2])])
        if not (inside := mesh.find(points)[0] >= 0).any():
            raise InputError("no pixel lies on the top face of the body; check the pixel size and the domain")
        other, table = copy.copy(self), np.array([_by_channel(pixels.binned, frame)[inside] for _, frame in self])
        other.grid, other.sensors, other._read = None, Sensors(points[inside]), lambda: table
        other.sensors.footprint = np.pad(pixels.widths.mean(axis=0) * combinations([GAUSS] * 2), ((0, 0), (0, 1)))
        other.notes = [*self.notes, f"the pictures show the top face, at z = {points[0, 2]:g}"]
        return other

    def fields(self, problem: Problem, start: int = 0) -> Iterator[tuple[float, Any]]:
        """Pairs (t, z) for an estimator, from frame `start` on. Pictures are projected onto the problem's elements."""
        if not self.grid:
            return self.frames(problem, start)
        if self.grid.z is not None:
            voxels = observation_of(problem, Pixels.for_mesh(self.grid, problem.space.size), Instrument())
            frames = ((t, voxels.frame(t, frame)) for t, frame in islice(self, start, None))
            return ((t, Field(problem.space, voxels.as_fields(z[None])[0])) for t, z in frames)
        to_field = ImageProjector(self.grid, problem)
        return ((t, to_field(frame)) for t, frame in islice(self, start, None))

    def frames(self, problem: Problem, start: int = 0) -> Iterator[tuple[float, Any]]:
        """The same with pictures as they are."""
        if self.sensors:
            return zip(self.times[start:].tolist(), self.table()[start:], strict=True)
        return ((t, frame if self.grid else _on_mesh(problem, frame)) for t, frame in islice(self, start, None))

    def survey(self, of_noise: bool = True, is_movie: bool = True) -> tuple[int, list[str]]:
        """Read every frame once, and refuse a recording that no run could use. Return a checksum, and warnings."""
        checksum, count, varies, repeats = zlib.crc32(self.times.tobytes()), 0, False, False
        first: Any = None  # the first value of each entry that is not missing
        for block in self._blocks():
            first = np.full(block.shape[1:], np.nan) if first is None else first
            check_same_size(f"frame {count + 1}", block.shape[1:], first.shape)
            is_bad = np.isinf(block).reshape(len(block), -1).any(axis=1)
            seen = ~np.isnan(block)
            if is_bad.any() or not (seen.any() or self.sensors):
                n = count + is_bad.argmax()
                raise InputError(
                    f"frame {n + 1} (t = {self.times[n]:g}) has infinite values or no finite ones; fix or remove it"
                )
            repeats = repeats or bool((seen.sum(axis=0) + ~np.isnan(first) > 1).any())
            if np.isnan(first).any():
                first = np.where(np.isnan(first), np.take_along_axis(block, seen.argmax(axis=0)[None], 0)[0], first)
            varies = varies or bool((abs(block - first) > 1e-13 * abs(first)).any())
            checksum, count = zlib.crc32(block.tobytes(), checksum), count + len(block)
        if repeats and not varies:
            raise InputError(
                "the frames are constant in time, so they say nothing about a coefficient; check the export"
            )
        if not is_movie:  # the faults show in how one frame follows another
            return checksum, list(self.warnings)
        return checksum, self.warnings + list(self.camera().faults(of_noise) if self.grid else self._sensor_faults())

    def _blocks(self) -> Iterable[Array]:
        """Pictures one by one, each with a first axis of length 1, or else the whole table."""
        return [self.table()] if self.sensors else (z[None] for _, z in self)

    def _sensor_faults(self) -> Iterator[str]:
        """On a line, the two outermost sensors usually supply the boundary values, unless they have never all read."""
        if not self.sensors:
            return
        readings = self.table().reshape(len(self), -1)
        if readings.shape[1] != len(self.sensors):
            return
        x = np.array([place[0] if np.shape(place) == (1,) else np.nan for place in self.sensors.places])
        is_end = (x == np.fmin.reduce(x)) | (x == np.fmax.reduce(x))
        is_log = len(np.unique(x)) == len(x) > 2 and np.isfinite(readings).all(axis=1).mean() > 0.3
        yield from sensor_faults(self.times, readings, self.sensors.names, is_end & is_log)


def _by_channel(function: Callable[[Array], Array], picture: Array) -> Array:
    return function(picture) if picture.ndim == 2 else np.column_stack([*map(function, np.moveaxis(picture, 2, 0))])


def _first(frames: Iterable[Any], count: int) -> Iterable[Any]:
    return frames[:count] if isinstance(frames, np.ndarray) else islice(frames, count)


def _ends(rows: Array) -> Array:
    """The quantiles 0.002 and 0.998 of each row that has any values, (2, rows). NaN is sorted to the end."""
    counts = (~np.isnan(rows)).sum(axis=1)
    ascending, last = np.sort(rows[counts > 0], axis=1), counts[counts > 0, None] - 1
    below, share = np.divmod(last * [0.002, 0.998], 1)
    low, high = (np.take_along_axis(ascending, np.minimum(below + n, last).astype(int), axis=1) for n in (0, 1))
    return np.asarray(low + share * (high - low)).T


def _on_mesh(problem: Problem, frame: Array) -> Any:
    """A frame that has fewer channels than there are species is left to the instrument."""
    has_all = frame.shape[1:] == (problem.space.copies,) or problem.space.copies == 1
    return problem.field(frame) if has_all else frame


def check_counts(frames: int, times: int) -> None:
    """A recording has two frames or more, and a time for each."""
    if frames < 2:
        found = "a single frame" if frames else "no frame"
        raise InputError(f"there is {found}, and at least 2 are needed to see anything change")
    if frames != times:
        raise InputError(f"there are {frames} frames but {times} times; give one time for each frame")
