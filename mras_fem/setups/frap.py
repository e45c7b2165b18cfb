"""Recovery after photobleaching. The frames before the bleach show the sample's texture, so u is the share of that."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..io.bleach import after_the_bleach
from ..io.recording import Recording


def frap(read: Callable[..., Recording], dark: float = 0.0) -> dict[str, Any]:
    """`dark` is what the camera reads without light. It also finds the `fading` with each exposure."""
    recording = read()
    if not recording.grid:
        raise InputError("this setup needs a movie")
    return {
        "recording": after_the_bleach(recording, dark),
        "fit": ["immobile", "fading"],
        "unknown": "uniform",
        "alternatives": ["loss", "ambient", "binding", "velocity", "anisotropy", "map", "response"],
    }
