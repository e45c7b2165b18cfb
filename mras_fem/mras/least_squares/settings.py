"""What a user may set of the least-squares law."""

import math
from dataclasses import dataclass

from ...validation import interval, non_negative, one_of
from ..penalty import REGULARISATIONS


@dataclass(frozen=True)
class Settings:
    """See LeastSquaresLaw."""

    regularisation: str = "edges"
    strength: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    free_run: bool = False

    def __post_init__(self) -> None:
        one_of("regularisation", self.regularisation, REGULARISATIONS)
        non_negative("strength", self.strength)
        interval("bounds", self.bounds)
        one_of("free_run", self.free_run, (False, True))
