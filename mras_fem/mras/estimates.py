"""Estimates with their standard deviations, as users get them."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..assembly.drawing import DETERMINED
from ..assembly.field import Field
from ..errors import InputError
from ..notebook import picture, png, table
from ..numerals import with_error
from ..problems.inputs import required_arguments


class Estimate(NamedTuple):
    """A value and its standard deviation: numbers for a Number, and Fields for a Map. NaN is no error bar."""

    value: Any
    sd: Any

    def __str__(self) -> str:
        if not isinstance(self.value, Field):
            return with_error(self.value, self.sd)
        if not self._determined().any():
            return "a field that is determined nowhere"
        median = partial(self.value.mesh.quantile, where=self._determined())
        share = np.average(self._determined(), weights=self.value.mesh.areas)
        middle = with_error(median(self.value.values), median(self.sd.values))
        return f"a field with the median {middle}, determined on {share:.0%} of the domain"

    def _repr_html_(self) -> str:
        text = table([("estimate", str(self))])
        return text + picture(png(self.painters("value")), "a field") if isinstance(self.value, Field) else text

    def painters(self, name: str, length: str | None = None, y_down: bool = False) -> list[Callable[[Any], None]]:
        """Functions that draw a field on matplotlib axes, and its standard deviation if it has one."""

        def paint(field: Field, title: str, ax: Any, **style: Any) -> None:
            field.plot(ax, title=title, **style)
            for axis, letter in zip((ax.xaxis, ax.yaxis), "xy"[: field.mesh.dimension], strict=False):
                axis.set_label_text(f"{letter} ({length})" if length else letter, parse_math=False)
            if y_down:
                ax.invert_yaxis()

        painters: list[Callable[[Any], None]] = [partial(paint, self.value, name)]
        if not np.isnan(self.sd.values).all():
            sd = Field(self.sd.space, self.sd.values, self.value.determinacy)
            painters.append(partial(paint, sd, "its standard deviation", cmap="magma"))
        return painters

    def _determined(self) -> Array:
        known = self.value.determinacy
        return np.ones(len(self.value.values), bool) if known is None else known >= DETERMINED


class Estimates(dict[str, Estimate]):
    """An Estimate for each unknown, by name. The first also answers to q, the article's name for it.
    A velocity in the plane also answers to `velocity`, with a pair (x, y) for its value and one for its sd.

    `correlations` has, for each number, the correlation of its error with that of each other number.
    """

    correlations: Mapping[str, Mapping[str, float]] = {}

    def derived(self, function: Callable[..., Any]) -> Estimate:
        """A function of the numbers that its arguments name, with its standard deviation."""
        names = required_arguments(function)
        for name in names:
            if name not in self or not isinstance(self[name].value, float):
                numbers = ", ".join(name for name, (value, _) in self.items() if isinstance(value, float))
                raise InputError(f"{name} is none of the numbers that were estimated: {numbers or 'there are none'}")
        return self.propagated(lambda values: function(**values), names)

    def propagated(self, function: Callable[[dict[str, float]], Any], names: list[str]) -> Estimate:
        """For a function f of some numbers by name. Its variance is Σ_ij f_i sd_i · correlation_ij · f_j sd_j."""
        values = {name: self[name].value for name in names}
        value = function(values)

        def effect(name: str) -> Any:
            step = 1e-4 * min(self[name].sd, abs(values[name]) or 1.0)
            above, below = (function(values | {name: values[name] + change}) for change in (step, -step))
            return (above - below) / (2 * step) * self[name].sd

        effects = {name: effect(name) for name in names}
        variance = 0 * value
        for a, b in product(names, repeat=2):
            correlation = 1.0 if a == b else self.correlations.get(a, {}).get(b)
            variance = variance + effects[a] * (np.nan if correlation is None else correlation) * effects[b]
        sd = np.sqrt(np.maximum(variance, 0))
        return Estimate(value, sd) if np.ndim(value) else Estimate(float(value), float(sd))

    def __missing__(self, name: str) -> Estimate:
        if name == "q" and self:
            return next(iter(self.values()))
        if name == "velocity" and "velocity_x" in self and "velocity_y" in self:
            return Estimate(*zip(self["velocity_x"], self["velocity_y"], strict=True))
        raise KeyError(f"{name!r} is none of the unknowns {', '.join(self)}")

    def __str__(self) -> str:
        return "\n".join(f"{name}: {estimate}" for name, estimate in self.items())

    def _repr_html_(self) -> str:
        return table((name, str(estimate)) for name, estimate in self.items())
