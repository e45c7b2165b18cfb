"""All that a fit hands to a forecast: where it has ended, how sure it is of that, and its last few frames."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..arrays import Array

KEPT = 250_000  # numbers of the recent frames and states
FEWEST_KEPT = 8  # frames, however large they are
MOST_KEPT = 256  # by a running estimator, whose memory should soon stop growing


@dataclass(frozen=True)
class Doubts:
    """c changes whose squares add up to the covariance: of the values (c, K, m), the state and the offsets.

    `spent` is the share of the data that was spent on fitting, and so is missing from their residual.
    """

    values: Array
    states: Array
    offsets: Array
    spent: float


@dataclass(frozen=True)
class Outlook:
    """The last n frames, and what is believed at the last of them.

    Attributes
    ----------
    names, values : the unknowns, and their values (K, m) as the model sees them
    times, frames : (n,) and (n, entries)
    exposures : how many frames came before those
    first_state, last_state : (size,) at the first and the last of them
    offsets : (entries,) what the sensors add, or a single 0
    substeps : backward Euler steps between two frames if the fit was told to take such, or else 0
    doubts : None for a law without error bars
    """

    names: Array
    values: Array
    times: Array
    frames: Array
    exposures: int
    first_state: Array
    last_state: Array
    offsets: Array
    substeps: int = 0
    doubts: Doubts | None = None

    def to_arrays(self) -> dict[str, Any]:
        """As an archive takes it."""
        return asdict(self)

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Any]) -> "Outlook":
        """The inverse."""
        return cls(**{**stored, "doubts": Doubts(**stored["doubts"]) if "doubts" in stored else None})


def frames_kept(numbers: int) -> int:
    """How many are, if each takes so many numbers."""
    return max(KEPT // numbers, FEWEST_KEPT)
