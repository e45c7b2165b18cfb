"""A pumping test. From t = 0 a well draws a steady rate from a confined aquifer, and u is the drawdown."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.recording import Recording
from ..problems.model import Model
from ..problems.unknowns import Number
from ..problems.walls import Flux
from ..validation import positive

THIN = 1e-3  # of the nearest sensor's distance: the radius of a well that is not given

AQUIFER = Model(
    lambda transmissivity: transmissivity,
    storage=lambda storage: storage,
    unknowns={"transmissivity": Number(positive=True), "storage": Number(positive=True)},
)


def pumping(read: Callable[..., Recording], rate: float, well: float = 0.0) -> dict[str, Any]:
    """The sensors' places are their distances from the well, whose radius is `well`."""
    recording = read(start=0.0)
    if not recording.sensors or not recording.sensors.points:
        raise InputError("give each piezometer's distance from the well, as in --sensors 30,90")
    well = positive("the well's radius", well or THIN * np.min(recording.sensors.points))
    return {
        "recording": recording,
        "model": AQUIFER,
        "shape": "cylinder",
        "domain": (well, np.inf),
        "boundary": {"left": Flux(rate / (2 * np.pi * well))},
        "initial_state": 0.0,
        "alternatives": ["loss", "map", "offset", "offsets", "drift", "common", "gain", "lag", "clock", "place"],
    }
