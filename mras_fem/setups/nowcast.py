"""A nowcast. A smooth wind carries what a radar or a satellite shows, and what cannot be foreseen blurs it."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..inverse.law import LeastSquaresLaw
from ..io.recording import Recording


def nowcast(read: Callable[..., Recording]) -> dict[str, Any]:
    """The model is not exact, so the frames choose how fast its state forgets."""
    recording = read()
    if not recording.grid:
        raise InputError("this setup needs a movie")
    return {"recording": recording, "map": "velocity", "unknown": "uniform", "law": LeastSquaresLaw(inexact=True)}
