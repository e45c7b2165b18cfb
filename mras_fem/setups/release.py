"""Release from a slab, a cylinder or a sphere. From t = 0 it lies in a stirred bath."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..instruments.instrument import Instrument
from ..instruments.sensors import Amount
from ..io.recording import Recording
from ..problems.unknowns import Number
from ..problems.walls import Bath
from ..validation import positive


def release(
    read: Callable[..., Recording], size: float, initial: float = 0.0, bath: float = 0.0, concentration: float = 0.0
) -> dict[str, Any]:
    """With a `bath`, its concentration is read. Else the amount released is, in any unit, whose `total` is found.

    The bath starts from `concentration`, and the body from `initial`.
    """
    faults = ["shape", "diffusivity_slope", "loss", "ambient", "lag", "clock", "drift", "offset", "response"]
    body = {"domain": (0, positive("size", size)), "unknown": "uniform", "alternatives": faults}
    if concentration and not bath:
        raise InputError("the bath's concentration needs its volume too; give --set bath=VALUE")
    if not bath:
        recording = read(sensors=[Amount(mean=True)], start=0.0)
        released = Instrument(lambda u, total: total * (1 - u), unknowns={"total": Number(recording.span[1])})
        return body | {
            "recording": recording,
            "boundary": {"left": "zero-flux"},
            "boundary_values": 0.0,
            "initial_state": 1.0,
            "instrument": released,
        }
    if not (initial or concentration):
        raise InputError("with a bath, this setup needs the sample's first concentration; give --set initial=VALUE")
    return body | {
        "recording": read(sensors=[size], start=0.0),
        "boundary": {"left": "zero-flux", "right": Bath(bath, Number(positive=True), concentration)},
        "initial_state": initial,
        "instrument": Instrument(lambda u, partition: u / partition),
        "fit": {"partition": 1.0},
    }
