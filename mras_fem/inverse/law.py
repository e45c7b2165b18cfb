"""The settings of least squares."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ..errors import InputError
from ..mras.law import Law
from ..mras.penalty import REGULARISATIONS
from ..validation import interval, non_negative, one_of, positive


@dataclass(frozen=True)
class LeastSquaresLaw(Law):
    """The settings of the least-squares law, which estimates any number of unknowns, with error bars.

    Parameters
    ----------
    regularisation : of the fields: "edges" (total variation), "smooth" (a quadratic penalty on jumps) or "none"
    strength : scales the regularisation, which the data otherwise choose
    bounds : (lower, upper) for the first unknown, beside those of its Map or Number
    free_run : take the first frame and the boundary values as read, and do not nudge, as in most published fits
    inexact : the model is only roughly right, as for weather. Each frame then nudges its state.
    forgetting_time : for unknowns that drift. Data of this age count 1 / e as much, and the law runs online.
    """

    name: ClassVar[str] = "least-squares"
    accepts_missing: ClassVar[bool] = True
    advice: ClassVar[str] = "Give initial guesses nearer the truth or bounds, and check the model"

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
