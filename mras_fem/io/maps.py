"""Sources and first guesses that are given as files."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.sampling import nodal_values, values_at
from ..assembly.space import Space
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..problems.sources import SeparableSource, Source, VectorsInTime
from ..validation import finite_array
from .files import existing
from .readers.formats import open_frames, read_array
from .readers.hints import Hints
from .readers.stack import Stack, describe
from .readers.variables import ARRAY_SUFFIXES, open_variables
from .recording import Recording
from .results.archive import read_result
from .user_code import load_object, names_code


def read_guess(given: Any, recording: Recording, mesh: Mesh) -> Any:
    """A first guess from a result, a picture, values by triangle or vertex, or file.py:name. Others pass through."""
    return _read_field(given, recording, mesh, "parameter")


def read_state(given: Any, recording: Recording, mesh: Mesh) -> Any:
    """A first state from a result, a picture, values by vertex, or file.py:name. Others pass through."""
    return _read_field(given, recording, mesh, "state")


def read_source(given: Any, recording: Recording, mesh: Mesh) -> Any:
    """A source from file.py:name, from one map, or from a map for each frame. Others pass through."""
    if names_code(given) or not isinstance(given, str | os.PathLike):
        return load_object(given) if names_code(given) else given
    path = Path(given)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        shapes = [variable.shape for variable in open_variables(existing(path)).values()]
        if not any(
            sum(length > 1 for length in shape) > (len(recording.grid.shape) if recording.grid else 1)
            for shape in shapes
        ):
            return _steady(_as_map(str(path), read_array(path, Hints()), recording, mesh))
    stack = open_frames(path, Hints(count=len(recording), mesh=None if recording.grid else mesh))
    if stack.count == 1:
        return _steady(_as_map(str(path), next(stack.read({})), recording, mesh))
    if stack.count != len(recording):
        raise InputError(f"the source {path} has {stack.count} frames; give one, or one for each of {len(recording)}")
    return RecordedSource(str(path), stack, recording)


class RecordedSource(Source):
    """A source with one map for each frame, joined by straight lines in time, and streamed like the frames."""

    def __init__(self, name: str, stack: Stack, recording: Recording) -> None:
        self._name, self._stack, self._recording = name, stack, recording

    def bind(self, forms: Forms) -> VectorsInTime:
        times, mesh = self._recording.times, forms.space.mesh
        stream: Iterator[tuple[int, Array]] = iter(())
        held: dict[int, Array] = {}

        def vectors_of(number: int) -> Array:
            nonlocal stream
            if number not in held:
                if number < max(held, default=np.inf):
                    stream = enumerate(self._stack.read({}))
                    held.clear()
                frame = next(frame for index, frame in stream if index == number)
                shape = _as_map(self._name, frame, self._recording, mesh)
                held[number] = forms.element_vectors(values_at("the source", mesh, shape, forms.rule.points))
                held.pop(number - 2, None)
            return held[number]

        def vectors(t: float) -> Array:
            after = int(np.clip(np.searchsorted(times, t), 1, len(times) - 1))
            share = (t - times[after - 1]) / (times[after] - times[after - 1])
            return (1 - share) * vectors_of(after - 1) + share * vectors_of(after)

        return vectors


def _read_field(given: Any, recording: Recording, mesh: Mesh, of_result: str) -> Any:
    if names_code(given):
        return load_object(given)
    if not isinstance(given, str | os.PathLike):
        return given
    if _is_result(given):
        return read_result(given)[1][of_result]
    return _as_map(str(given), read_array(given, Hints()), recording, mesh)


def _is_result(name: Any) -> bool:
    return Path(name).suffix == ".npz" and "format_version" in open_variables(existing(name))


def _steady(shape: Any) -> Any:
    return SeparableSource((shape, lambda t: 1.0))


def _as_map(name: str, values: Array, recording: Recording, mesh: Mesh) -> Any:
    values = finite_array(name, values)
    for grid in recording.whole_picture, recording.grid:
        if grid is not None and grid.shape == values.shape:
            return grid.function(values)
    if values.size == max(values.shape, default=1):
        if values.size == len(mesh.triangles):
            return values.ravel()
        if values.size in (len(mesh.points), len(mesh.kept_points)):
            return Field(Space(mesh, 1), nodal_values(name, Space(mesh, 1), values.ravel()))
    raise InputError(f"{name} is {describe(values.shape)}; it must be like a frame, or hold one value a triangle")
