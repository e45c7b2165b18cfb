"""A laser flash. A pulse heats the front of a slab, and a sensor at the rear sees the heat arrive."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..io.recording import Recording
from ..problems.unknowns import Number
from ..problems.walls import Flux, Robin
from ..validation import positive

INSTANT = 1e-4  # of the recording: the length of a pulse that is not given


def flash(
    read: Callable[..., Recording], chosen: Collection[str], thickness: float, start: float = 0.0, pulse: float = 0.0
) -> dict[str, Any]:
    """It also finds the first temperature, the `rise` that the pulse alone would cause, and the faces' `transfer`.

    If a `loss` is chosen, that takes the place of the transfer.
    """
    recording = read(sensors=[positive("thickness", thickness)])
    pulse = positive("pulse", pulse or INSTANT * np.ptp(recording.times))
    readings = recording.table().ravel()
    baseline = float(np.nanmean(readings[: 1 + len(readings) // 10]))
    sign = np.sign(np.nanmean(readings) - baseline)  # a signal may fall

    def inflow(rise: Any, t: Any) -> Any:
        return sign * rise * thickness / pulse * ((start < t) & (t <= start + pulse))

    def exchange(transfer: Any) -> Any:
        return transfer

    def at_rest(initial_state: Any) -> Any:
        return initial_state

    boundary: dict[str, Any] = {"left": Flux(inflow), "right": "zero-flux"}
    fit = {"rise": Number(np.ptp(recording.span), positive=True), "initial_state": Number(baseline)}
    if "loss" not in chosen:
        boundary = {"left": Robin(exchange, at_rest, inflow), "right": Robin(exchange, at_rest)}
        fit["transfer"] = Number(0.0)
    return {
        "recording": recording.with_times([start, start + pulse / 2]),
        "domain": (0, thickness),
        "boundary": boundary,
        "initial_state": "fit",
        "fit": fit,
        "unknown": "uniform",
        "alternatives": ["lag", "clock", "drift", "response", "diffusivity_slope"],
    }
