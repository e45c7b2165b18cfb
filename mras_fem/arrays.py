"""Names for the array types in signatures. Shapes are given in the docstrings."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
SpaceFunction = Callable[[Array, Array], Any]
SpaceTimeFunction = Callable[[Array, Array, float], Any]
