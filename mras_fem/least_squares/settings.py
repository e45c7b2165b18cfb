"""What a user may set of the least-squares law."""

import math
from dataclasses import dataclass

from ..errors import InputError
from ..mras.penalty import REGULARISATIONS
from ..validation import interval, non_negative, one_of, positive


@dataclass(frozen=True)
class Settings:
    """See LeastSquaresLaw."""

    regularisation: str = "edges"
    strength: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    free_run: bool = False
    inexact: bool = False
    forgetting_time: float | None = None

    def __post_init__(self) -> None:
        one_of("regularisation", self.regularisation, REGULARISATIONS)
        non_negative("strength", self.strength)
        interval("bounds", self.bounds)
        one_of("free_run", self.free_run, (False, True))
        if one_of("inexact", self.inexact, (False, True)) and self.free_run:
            raise InputError("a free run is never nudged, and an inexact model always is; leave one out")
        if self.forgetting_time is not None:
            positive("forgetting_time", self.forgetting_time)
