"""What a model leaves unknown: numbers and fields."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from ..errors import InputError
from ..validation import finite, interval, positive


@dataclass(frozen=True, eq=False)
class Unknown:
    """What Number and Map share."""

    guess: Any = None
    _: KW_ONLY
    positive: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        low, high = interval("bounds", self.bounds)
        if self.positive and high <= 0:
            raise InputError(f"a positive unknown cannot lie within the bounds {self.bounds}")
        if isinstance(self.guess, int | float | str):
            if not low <= finite("an initial guess", self.guess) <= high:
                raise InputError(f"the initial guess {self.guess} lies outside the bounds {self.bounds}")
            if self.positive and float(self.guess) <= 0:
                raise InputError(f"the initial guess of a positive unknown must be positive, not {self.guess}")

    def within(self, other: "Unknown") -> "Unknown":
        """This one, kept to what the other may be as well."""
        bounds = max(self.bounds[0], other.bounds[0]), min(self.bounds[1], other.bounds[1])
        return replace(self, positive=self.positive or other.positive, bounds=bounds)

    def limits(self, bounds: tuple[float, float] = (-math.inf, math.inf)) -> tuple[float, float]:
        """The range that its own bounds, its positivity and further `bounds` leave."""
        low = max(self.bounds[0], bounds[0], 0 if self.positive else -math.inf)
        high = min(self.bounds[1], bounds[1])
        if low >= high:
            raise InputError(f"the bounds {tuple(bounds)} leave no value that the unknown may take; widen them")
        return low, high


@dataclass(frozen=True, eq=False)
class Number(Unknown):
    """One unknown value for the whole domain.

    Parameters
    ----------
    guess : where the search starts. By default the frames suggest a value.
    positive : whether it is above zero. Its logarithm is then fitted, so the guess may be off by orders of magnitude.
    bounds : (lower, upper)
    sd : makes the guess a prior: the value is known to be the guess, to within this standard deviation
    """

    _: KW_ONLY
    sd: float | None = None

    def __post_init__(self) -> None:
        if self.guess is not None:
            finite("the initial guess of a Number", self.guess)
        if self.sd is not None:
            positive("the standard deviation of a Number", self.sd)
            if self.guess is None:
                raise InputError("a Number with a standard deviation needs a value too, as in Number(0.04, sd=0.001)")
        super().__post_init__()


@dataclass(frozen=True, eq=False)
class Map(Unknown):
    """An unknown that varies in space.

    Parameters
    ----------
    guess : a number, a function of (x, y), a Field, or one value a triangle
    positive, bounds : as for Number
    by : what has a value of its own: "triangles", the mesh's "regions", or those of a label for each triangle.
        A "smooth" field is a blend of a few dozen values.
    """

    _: KW_ONLY
    by: Any = "triangles"


def by_unknown(names: Sequence[str], coefficient: Any) -> Mapping[str, Any]:
    """The value of each unknown, from a dictionary, or from the value of the only one."""
    given = coefficient if isinstance(coefficient, Mapping) else dict.fromkeys(names[:1], coefficient)
    if set(given) != set(names):
        raise InputError(f"the coefficient must be a dictionary with a value for each of {', '.join(names) or 'none'}")
    return given


def require_unknowns(found: Collection[str], declared: Iterable[str]) -> None:
    """Refuse to estimate nothing, or an unknown that is declared and stands nowhere."""
    for name in declared:
        if name not in found:
            raise InputError(f"the unknown {name!r} is an argument of no function, so it cannot be estimated")
    if not found:
        raise InputError("the model does not depend on q or another unknown, so there is nothing to estimate")
