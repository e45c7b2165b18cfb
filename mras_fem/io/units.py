"""Units of length and time: their spellings and their sizes. A user's label must not contradict the file's own."""

from ..errors import InputError

SPELLINGS = {
    "µm": (
        "um",
        "micron",
        "microns",
        "micrometer",
        "micrometers",
        "micrometre",
        "\N{GREEK SMALL LETTER MU}m",
        "\\u00b5m",
    ),
    "nm": ("nanometer", "nanometers", "nanometre"),
    "mm": ("millimeter", "millimeters", "millimetre"),
    "cm": ("centimeter", "centimeters", "centimetre"),
    "m": ("meter", "meters", "metre", "metres"),
    "km": ("kilometer", "kilometers", "kilometre"),
    "µs": ("us", "usec", "microseconds", "\N{GREEK SMALL LETTER MU}s"),
    "ms": ("msec", "millisecond", "milliseconds"),
    "s": ("sec", "secs", "second", "seconds"),
    "min": ("minute", "minutes"),
    "h": ("hr", "hour", "hours"),
    "d": ("day", "days"),
    "px": ("pixel", "pixels"),
}
SIZES = (
    {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1, "km": 1e3},
    {"µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400},
)


def usual(unit: object) -> str | None:
    """The spelling that we print."""
    return (
        None
        if not unit
        else next((name for name, others in SPELLINGS.items() if str(unit).lower() in (name, *others)), str(unit))
    )


def convert(value: float, unit: str | None, wanted: str | None) -> float:
    """The value in another unit of the same kind."""
    unit, wanted = usual(unit), usual(wanted)
    if unit == wanted:
        return value
    for sizes in SIZES:
        if unit in sizes and wanted in sizes:
            return value * sizes[unit] / sizes[wanted]
    raise InputError(
        f"the file mixes the units {unit} and {wanted}, which we cannot convert; give --pixel-size or --dt"
    )


def choose_unit(given: str | None, stored: str | None, cure: str) -> str | None:
    """The user's label, or else the file's. `cure` names the flag that replaces the file's scale."""
    stored = usual(stored)
    if given and stored and usual(given) != stored:
        raise InputError(f"the data are in {stored}, not in {given}; leave the unit out, or give {cure} in {given}")
    return given or stored
