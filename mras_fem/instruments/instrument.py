"""What stands between the state and the data. A camera does not show u, and no probe is quite as its label says."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError
from ..problems.inputs import Declared, required_arguments
from ..problems.terms import Term
from ..problems.unknowns import Number, Unknown
from ..validation import finite, one_of

PERFECT = {"gain": 1.0, "dark": 0.0, "offset": 0.0, "drift": 0.0, "fading": 0.0, "lag": 0.0, "clock": 0.0}
ILLUMINATION: dict[str, Callable[[Any, Any], Any]] = {  # the terms of the logarithm of a smooth gain
    "illumination_x": lambda x, y: x,
    "illumination_xx": lambda x, y: x * x,
    "illumination_y": lambda x, y: y,
    "illumination_xy": lambda x, y: x * y,
    "illumination_yy": lambda x, y: y * y,
    "illumination_r4": lambda x, y: (x * x + y * y) ** 2,  # as a lens has it
}
SWITCHES = "flicker", "pattern", "common"  # errors with a value for each frame or place, which the weights take out
BENDS = "response_1", "response_2", "response_3"  # of a smooth curve; see response.py


class Instrument:
    """reading = dark + drift · (t - t_0) + gain · exp(-fading · n) · response(the species), in frame number n.

    The gain, the dark level, the drift, the fading, the lag and the clock are each a number, or a Number to be
    estimated. With an `sd` it is known to within that. For sensors, the gain, the offset, the drift, the lag and the
    clock may also be dictionaries by the sensors' names, and are then called gain_NAME and so on. A Number may stand
    for a sensor's place too.

    Parameters
    ----------
    response : a function whose arguments name species, unknowns, x, y or t. It returns a tuple for several channels.
    lag : the time constant with which a sensor follows
    clock : how far a sensor's clock is ahead
    illumination : whether the gain varies smoothly over the picture, in a way that is to be estimated
    flicker, pattern : whether each frame has an unknown gain of its own, and whether each place has
    common : whether the sensors of each row share an unknown error, as from a logger's cold junction
    unknowns : a Number for each further name that the response asks for. A plain number fixes one.

    Attributes
    ----------
    parts : the gain, the lag and their like by name, as far as they are not perfect
    span : the least and the largest reading, if the response is bent by a smooth curve between those
    references : by the mean of how many frames the pictures were divided. Its noise is a fixed pattern in them.
    """

    def __init__(
        self,
        response: Callable[..., Any] | None = None,
        *,
        gain: Any = None,
        dark: Any = None,
        offset: Any = None,
        drift: Any = None,
        fading: Any = None,
        lag: Any = None,
        clock: Any = None,
        illumination: bool = False,
        flicker: bool = False,
        pattern: bool = False,
        common: bool = False,
        unknowns: Declared | None = None,
    ) -> None:
        if response is not None and not callable(response):
            raise InputError(f"an instrument's response is a function, as in lambda u: u**2; got {response!r}")
        self.response: Any = response
        self.flicker = one_of("flicker", flicker, (False, True))
        self.pattern = one_of("pattern", pattern, (False, True))
        self.common = one_of("common", common, (False, True))
        self.span: tuple[float, float] | None = None
        self.references = 0
        self.own = {name: _number(name, value) for name, value in (unknowns or {}).items()}
        self.parts: dict[str, Any] = {}
        given = {"gain": gain, "dark": dark, "offset": offset, "drift": drift, "fading": fading}
        given |= {"lag": lag, "clock": clock}
        for kind, value in given.items():
            if isinstance(value, Mapping):
                self.parts |= {f"{kind}_{name}": _number(kind, one) for name, one in value.items()}
            elif value is not None:
                self.parts[kind] = _number(kind, value)
        if one_of("illumination", illumination, (False, True)):
            self.parts |= dict.fromkeys(ILLUMINATION, Number(0.0))
        for name in self.parts.keys() & self.asked:
            raise InputError(f"{name} is both a part of the instrument and an argument of its response; rename one")

    def __repr__(self) -> str:
        names = ["response"] * (self.response is not None) + [*self.own, *self.parts]
        return f"Instrument({', '.join(names + self.switched_on)})"

    @property
    def switched_on(self) -> list[str]:
        """Which of SWITCHES it has."""
        return [name for name in SWITCHES if getattr(self, name)]

    @property
    def asked(self) -> list[str]:
        """The names that the response asks for."""
        if self.response is None or isinstance(self.response, Term):
            return list(self.response.arguments) if self.response else []
        optional = inspect.signature(self.response).parameters.keys() & self.own.keys()
        return list(dict.fromkeys([*required_arguments(self.response), *sorted(optional)]))

    @property
    def declared(self) -> dict[str, Any]:
        """Each of its names, with a Number or a value."""
        return self.own | self.parts

    @property
    def has_timing(self) -> bool:
        """Whether a sensor may have a lag, or a clock that is off."""
        return any(name.split("_")[0] in ("lag", "clock") for name in self.parts)

    @property
    def is_perfect(self) -> bool:
        """Whether it shows the state as it is."""
        return self.response is None and not self.parts

    def changed(self, **attributes: Any) -> "Instrument":
        """A copy with other attributes."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other


def _number(name: str, given: Any) -> Unknown | float:
    if isinstance(given, Unknown) and not isinstance(given, Number):
        raise InputError(f"an instrument's {name} can be an unknown Number, but no Map")
    return given if isinstance(given, Number) else finite(name, given)
