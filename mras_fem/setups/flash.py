"""A laser flash. A pulse heats the front of a slab, and a sensor at the rear sees the heat arrive."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..io.recording import Recording
from ..problems.unknowns import Number
from ..problems.walls import Flux
from ..validation import positive

INSTANT = 1e-4  # of the recording: the length of a pulse that is not given


def flash(read: Callable[..., Recording], thickness: float, start: float = 0.0, pulse: float = 0.0) -> dict[str, Any]:
    """It also finds the first temperature, and the `rise` that the pulse causes in the end."""
    recording = read(sensors=[positive("thickness", thickness)])
    pulse = positive("pulse", pulse or INSTANT * np.ptp(recording.times))
    readings = recording.table().ravel()
    sign = np.sign(np.nanmean(readings) - np.nanmean(readings[: 1 + len(readings) // 10]))  # a signal may fall

    def inflow(rise: Any, t: Any) -> Any:
        return sign * rise * thickness / pulse * ((start < t) & (t <= start + pulse))

    return {
        "recording": recording.with_times([start, start + pulse / 2]),
        "domain": (0, thickness),
        "boundary": {"left": Flux(inflow), "right": "zero-flux"},
        "initial_state": "fit",
        "fit": {"rise": Number(np.ptp(recording.span), positive=True)},
        "unknown": "uniform",
    }
