"""Permeation. From t = 0 one face of an empty membrane is fed, and what leaves the other face is read."""

from collections.abc import Callable
from typing import Any

from ..instruments.instrument import Instrument
from ..instruments.sensors import Outflow
from ..io.recording import Recording
from ..problems.model import Model
from ..problems.unknowns import Number
from ..validation import positive

PIECES = 12  # of the membrane, beside the short ones at its faces


def permeation(read: Callable[..., Recording], thickness: float) -> dict[str, Any]:
    """The outflow has any unit, so its `steady` value is found too. With u = 1 at one face, that is D / thickness."""
    recording = read(sensors=[Outflow("right")], start=0.0)

    def shown(u: Any, steady: Any, diffusivity: Any) -> Any:
        return steady * u * thickness / diffusivity

    return {
        "recording": recording,
        "model": Model(lambda diffusivity: diffusivity, unknowns={"diffusivity": Number(positive=True)}),
        "domain": (0, positive("thickness", thickness)),
        "h": thickness / PIECES,
        "boundary_values": lambda x, t: 1.0 * (x < thickness / 2),
        "initial_state": 0.0,
        "instrument": Instrument(shown, unknowns={"steady": Number(recording.span[1])}),
        "alternatives": [
            "diffusivity_slope",
            "loss",
            "ambient",
            "lag",
            "clock",
            "drift",
            "offset",
            "fading",
            "response",
        ],
    }
