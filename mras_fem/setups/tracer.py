"""A tracer in a column. From t = 0 the inlet has one concentration, for the length of a pulse or for ever.

    retardation · u_t + velocity u_x - diffusivity u_xx = 0

With an `exchange`, only the share `mobile` of the storage takes part, and the rest holds the concentration w:

    mobile · retardation · u_t + velocity u_x - diffusivity u_xx = -exchange (u - w) = -(1 - mobile) · retardation · w_t
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..io.recording import Recording
from ..problems.model import Model
from ..problems.unknowns import Number, Unknown

UNKNOWNS: dict[str, Unknown] = dict.fromkeys(("diffusivity", "velocity", "retardation"), Number(positive=True))
ONE_REGION = Model(
    lambda diffusivity: diffusivity,
    velocity=lambda velocity: velocity,
    storage=lambda retardation: retardation,
    unknowns=UNKNOWNS,
)
TWO_REGIONS = Model(
    lambda diffusivity: diffusivity,
    lambda exchange, u, w: (exchange * (u - w), exchange * (w - u)),
    velocity=lambda velocity: velocity,
    storage=lambda mobile, retardation: (mobile * retardation, (1 - mobile) * retardation),
    species=("u", "w"),
    held="w",
    unknowns=UNKNOWNS | {"mobile": Number(0.7, bounds=(0.01, 0.99)), "exchange": Number(positive=True)},
)


def tracer(
    read: Callable[..., Recording], chosen: Collection[str], inlet: float = 1.0, pulse: float = np.inf
) -> dict[str, Any]:
    """The sensors' places are their depths."""

    def at_the_inlet(t: Any) -> Any:
        return inlet * (t <= pulse)

    return {
        "recording": read(start=0.0),
        "model": TWO_REGIONS if {"exchange", "mobile"} & set(chosen) else ONE_REGION,
        "domain": (0, np.inf),
        "boundary_values": at_the_inlet,
        "initial_state": 0.0,
        "set": {"retardation": 1.0},
        "alternatives": ["loss", "ambient", "offset", "offsets", "drift", "gain", "response", "lag", "clock", "place"],
    }
