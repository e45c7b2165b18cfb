"""Checks on what users pass in. Each returns the clean value or raises InputError."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError


def finite(name: str, value: Any) -> float:
    """One finite real number."""
    if isinstance(value, float) and math.isfinite(value):  # the usual case, at every frame
        return float(value)
    try:
        number = (
            math.nan if isinstance(value, str | bytes) or np.ndim(value) or np.iscomplexobj(value) else float(value)
        )
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def positive(name: str, value: Any) -> float:
    """One finite number above zero."""
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """One finite number, zero or above."""
    if finite(name, value) < 0:
        raise InputError(f"{name} must be zero or positive, not {value}")
    return float(value)


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """An integer from `least` to `most`."""
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """One of a fixed set of values."""
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}; got {value!r}")
    return value


def interval(name: str, value: Any) -> tuple[float, float]:
    """A pair (lower, upper) with lower < upper. Either end may be infinite."""
    ends = real_array(name, value)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"{name} must be a pair (lower, upper) with lower < upper, not {value!r}")
    return float(ends[0]), float(ends[1])


def real_array(name: str, value: Any) -> Array:
    """A fresh float array in C order. The masked entries of a masked array become NaN."""
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        return np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers in a regular array; got {type(value).__name__}") from None


def finite_array(name: str, value: Any) -> Array:
    """A fresh float array without NaN or infinity."""
    array = real_array(name, value)
    if not np.isfinite(array).all():
        count = np.count_nonzero(~np.isfinite(array))
        raise InputError(f"{name} must be finite, but {count} of {array.size} values are NaN or infinite")
    return array


def increasing(name: str, value: Any) -> Array:
    """A finite vector, shape (n,), in which every entry exceeds the one before."""
    array = finite_array(name, value)
    if array.size != max(array.shape, default=1):
        raise InputError(f"{name} must be a list of numbers, not an array of shape {array.shape}")
    array = array.ravel()
    if (stalls := np.diff(array) <= 0).any():
        index = stalls.argmax()
        raise InputError(f"{name} must increase, but {array[index]:g} is followed by {array[index + 1]:g}")
    return array
