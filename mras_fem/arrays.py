"""Names for the array types in signatures. Shapes are given in the docstrings."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
SpaceFunction = Callable[..., Any]  # of (x, y), or on a line of x
SpaceTimeFunction = Callable[..., Any]  # the same, and then t
