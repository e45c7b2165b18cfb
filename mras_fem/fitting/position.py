"""All that one step of a batch fit hands to the next, and how a checkpoint holds it. docs/results.md has the schema."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..least_squares.coordinates import Point, Scales
from ..least_squares.prior import Roughness
from ..least_squares.trust_region import FIRST_RADIUS
from .weights import Weights


@dataclass(frozen=True)
class Position:
    """Where the fit is, how its cost is set up there, and how far it has got.

    Attributes
    ----------
    corrections : to what the frames supply, as one vector. An empty one stands for zeros.
    knots, restarts : where the time steps end, and the frames from which the run starts anew
    shaping : whether the maps are free, rather than having one level each
    free_run : whether the first frame and the boundary values are taken as they were read
    gain : with which each frame then nudges the state
    weights, reweighed : those of the data, once any have been learnt, and how often that has been done
    checked : the σ² at which the time steps were last found to be short enough
    """

    scales: Scales
    point: Point
    corrections: Array
    knots: Array
    restarts: Array
    roughness: Roughness
    shaping: bool
    free_run: bool
    weights: Weights | None = None
    reweighed: int = 0
    radius: float = FIRST_RADIUS
    checked: float = np.inf
    steps: int = 0
    finished: bool = False
    converged: bool = False
    gain: float = 0.0


def to_checkpoint(position: Position, values: Array) -> dict[str, Any]:
    """`values` (K, m) are the unknowns in the user's units. They alone are enough for a later format to go on from."""
    scales, roughness = position.scales, position.roughness
    noise = {"noise": asdict(position.weights), "reweighed": position.reweighed} if position.weights else {}
    return noise | {
        "values": values,
        "steps": position.steps,
        "finished": position.finished,
        "converged": position.converged,
        "radius": position.radius,
        "unknowns": {
            "theta": position.point.theta,
            "extras": position.point.extras,
            "corrections": position.corrections,
            "shaping": position.shaping,
        },
        "scales": {
            "state": scales.state,
            "amplitude": scales.amplitude,
            "variation": scales.variation,
            "start": scales.start,
            "duration": scales.duration,
            "units": scales.units,
            "gain": scales.gain,
        },
        "run": {
            "knots": position.knots,
            "restarts": position.restarts,
            "free": position.free_run,
            "gain": position.gain,
            "checked": position.checked,
        },
        "penalty": {
            "weights": roughness.weights,
            "squares": roughness.squares,
            "fitted": roughness.fitted,
            "trends": roughness.trends,
        },
    }


def from_checkpoint(stored: Mapping[str, Any]) -> Position:
    """The inverse of `to_checkpoint`."""
    unknowns, run = stored["unknowns"], stored["run"]
    return Position(
        Scales(**stored["scales"]),
        Point(unknowns["theta"], unknowns["extras"]),
        unknowns["corrections"],
        run["knots"],
        run["restarts"],
        Roughness(**stored["penalty"]),
        bool(unknowns["shaping"]),
        bool(run["free"]),
        weights=Weights(**stored["noise"]) if "noise" in stored else None,
        reweighed=int(stored.get("reweighed", 0)),
        radius=float(stored["radius"]),
        checked=float(run["checked"]),
        steps=int(stored["steps"]),
        finished=bool(stored["finished"]),
        converged=bool(stored["converged"]),
        gain=float(run.get("gain", 0)),
    )
