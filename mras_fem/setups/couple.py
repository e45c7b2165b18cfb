"""A diffusion couple. Two alloys are joined and annealed, and then one profile across the joint is measured.

With s running from -1 to 1 over the range of u,  D = diffusivity · exp(slope · s + bend · s²).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.recording import Recording
from ..problems.model import Model
from ..problems.unknowns import Number
from ..validation import positive

PIECES = 200  # of the profile's length. The joint is one piece wide, so that the state is smooth in its place


def couple(read: Callable[..., Recording], duration: float) -> dict[str, Any]:
    """It also finds where the `interface` was, and the two alloys' values `left` and `right`."""
    recording = read(profile=positive("duration", duration))
    if not recording.sensors or len(recording.sensors.points) < 8:
        raise InputError("a couple needs a profile of eight points or more")
    x, u = np.ravel(recording.sensors.points), list(recording)[-1][1].ravel()
    x, u = np.sort(x), u[np.argsort(x)]
    middle, half, h = (u[0] + u[-1]) / 2, abs(u[-1] - u[0]) / 2, np.ptp(x) / PIECES

    def curve(diffusivity: Any, slope: Any, bend: Any, u: Any) -> Any:
        s = np.clip((u - middle) / half, -1.5, 1.5)
        return diffusivity * np.exp(slope * s + bend * s**2)

    def joined(left: Any, right: Any, interface: Any, x: Any) -> Any:
        return left + (right - left) * (1 + np.tanh((x - interface) / h)) / 2

    unknowns = {"diffusivity": Number(positive=True), "slope": Number(0.0), "bend": Number(0.0)}
    return {
        "recording": recording,
        "model": Model(curve, unknowns=unknowns),
        "domain": (-np.inf, np.inf),
        "h": 2 * h,
        "initial_state": joined,
        "fit": {"interface": x[np.argmin(abs(u - middle))], "left": u[0], "right": u[-1]},
        "alternatives": [],
    }
