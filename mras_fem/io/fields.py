"""Sources and initial guesses that are given as files."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.sampling import nodal_values, values_at
from ..assembly.space import Space
from ..errors import InputError
from ..instruments.grid import PixelGrid
from ..mesh.mesh import Mesh
from ..problems.sources import Source, VectorsInTime, as_source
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
    """An initial guess from a result, a picture, values by triangle or vertex, or file.py:name. Others pass through."""
    return _read_field(given, recording, mesh, "parameter")


def read_state(given: Any, recording: Recording, mesh: Mesh) -> Any:
    """An initial condition from a result, a picture, values by vertex, or file.py:name. Others pass through."""
    return _read_field(given, recording, mesh, "state")


def read_source(given: Any, recording: Recording, mesh: Mesh) -> Any:
    """A source from file.py:name, from one field, or from a field for each frame. Others pass through."""
    if names_code(given) or not isinstance(given, str | os.PathLike):
        return load_object(given) if names_code(given) else given
    path = Path(given)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        shapes = [variable.shape for variable in open_variables(existing(path)).values()]
        if not any(
            sum(length > 1 for length in shape) > (len(recording.grid.shape) if recording.grid else 1)
            for shape in shapes
        ):
            return _steady(str(path), read_array(path, Hints()), recording, mesh)
    stack = open_frames(path, Hints(count=len(recording), mesh=None if recording.grid else mesh))
    if stack.count == 1:
        return _steady(str(path), next(stack.read({})), recording, mesh)
    if stack.count != len(recording):
        raise InputError(f"the source {path} has {stack.count} frames; give one, or one for each of {len(recording)}")
    return RecordedSource(str(path), stack, recording)


class PictureSource(Source):
    """A source that is one picture at all times."""

    is_steady = True

    def __init__(self, grid: PixelGrid, image: Array) -> None:
        self._grid, self._image = grid, image

    def bind(self, forms: Forms) -> VectorsInTime:
        vectors = self._grid.integration(forms)(self._image)
        return lambda t: vectors


class RecordedSource(Source):
    """A source with one field for each frame, joined by straight lines in time, and streamed like the frames."""

    def __init__(self, name: str, stack: Stack, recording: Recording) -> None:
        self._name, self._stack, self._recording = name, stack, recording

    def bind(self, forms: Forms) -> VectorsInTime:
        times = self._recording.times
        integrate = _integration(self._name, self._stack.shape, self._recording, forms)
        stream: Iterator[tuple[int, Array]] = iter(())
        held: dict[int, Array] = {}

        def vectors_of(number: int) -> Array:
            nonlocal stream
            if number not in held:
                if number < max(held, default=np.inf):
                    stream = enumerate(self._stack.read({}))
                    held.clear()
                frame = next(frame for index, frame in stream if index == number)
                held[number] = integrate(frame)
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


def _steady(name: str, values: Array, recording: Recording, mesh: Mesh) -> Source:
    if grid := _grid_of(values.shape, recording):
        return PictureSource(grid, finite_array(name, values))
    return as_source(_as_map(name, values, recording, mesh))


def _integration(name: str, shape: tuple[int, ...], recording: Recording, forms: Forms) -> Callable[[Array], Array]:
    """field -> its element vectors."""
    mesh = forms.space.mesh
    if grid := _grid_of(shape, recording):
        integrate = grid.integration(forms)
        return lambda values: integrate(finite_array(name, values))
    return lambda values: forms.element_vectors(
        values_at("the source", mesh, _as_map(name, values, recording, mesh), forms.rule.points)
    )


def _grid_of(shape: tuple[int, ...], recording: Recording) -> PixelGrid | None:
    return next((grid for grid in (recording.whole_picture, recording.grid) if grid and grid.shape == shape), None)


def _as_map(name: str, values: Array, recording: Recording, mesh: Mesh) -> Any:
    values = finite_array(name, values)
    if grid := _grid_of(values.shape, recording):
        return grid.function(values)
    if values.size == max(values.shape, default=1):
        if values.size == len(mesh.triangles):
            return values.ravel()
        if values.size in (len(mesh.points), len(mesh.kept_points)):
            return Field(Space(mesh, 1), nodal_values(name, Space(mesh, 1), values.ravel()))
    raise InputError(f"{name} is {describe(values.shape)}; it must be like a frame, or hold one value a triangle")
