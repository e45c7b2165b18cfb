"""Frames as a file holds them, before anything is done to them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mesh.mesh import Mesh

MAX_PIXELS = 100_000_000


@dataclass
class Stack:
    """`count` frames of one `shape`, (rows, columns) or (vertices,). Each call of `read` streams them anew.

    `known` holds what else the file says: times, dt, x, y, pixel_size, time_unit or length_unit.
    """

    count: int
    shape: tuple[int, ...]
    read: Callable[[], Iterator[Array]]
    known: dict[str, Any] = field(default_factory=dict)
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        check_frame_size(self.shape)


def check_frame_size(shape: tuple[int, ...]) -> None:
    """Refuse a frame that would exhaust memory, before it is read."""
    if np.prod(shape, dtype=float) > MAX_PIXELS:
        raise InputError(f"a frame has {describe(shape)} values and the limit is {MAX_PIXELS:,}; crop or bin it first")


def check_same_size(name: str, shape: tuple[int, ...], first: tuple[int, ...]) -> None:
    """Every frame has the shape of the first."""
    if shape != first:
        sizes = f"{name} is {describe(shape)}, but the first is {describe(first)}"
        raise InputError(f"the frames are of unequal size: {sizes}. Remove or replace the odd one")


def describe(shape: tuple[int, ...]) -> str:
    """A shape as people write it."""
    return " x ".join(map(str, shape))
