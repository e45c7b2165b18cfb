"""Numbers as people type and read them. Nothing heavy is imported, since the command line's parser needs this."""

import math


def number(text: str) -> float:
    """0.25, 2.5e-1 or 1/4. Raises ValueError for anything else."""
    top, slash, bottom = text.partition("/")
    if slash and float(bottom) == 0:
        raise ValueError(f"{text} divides by zero")
    return float(top) / float(bottom) if slash else float(top)


def with_error(value: float, sd: float | None) -> str:
    """1.234 ± 0.056: the value to the second digit of its sd. NaN is no error bar, and None is infinite."""
    if sd is None or math.isinf(sd):
        return f"{value:.4g} ± ∞"
    if not sd > 0:
        return f"{value:.4g}"
    power = math.floor(math.log10(max(abs(value), sd)))
    power = 0 if -4 <= power <= 5 else power
    places = 1 - math.floor(math.log10(sd)) + power
    text = " ± ".join(f"{round(number / 10.0**power, places) + 0.0:.{max(places, 0)}f}" for number in (value, sd))
    return f"({text})e{power}" if power else text
