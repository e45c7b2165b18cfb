"""Units are labels. Nothing is converted, so a label must not contradict the file's own."""

from ..errors import InputError

SPELLINGS = {
    "µm": ("um", "micron", "microns", "micrometer", "\N{GREEK SMALL LETTER MU}m", "\\u00b5m"),
    "s": ("sec", "second", "seconds"),
    "ms": ("msec",),
    "px": ("pixel", "pixels"),
}


def choose_unit(given: str | None, stored: str | None, cure: str) -> str | None:
    """The user's label, or else the file's. `cure` names the flag that replaces the file's scale."""
    stored = stored and _usual(str(stored))
    if given and stored and _usual(given) != stored:
        raise InputError(f"the data are in {stored}, not in {given}; leave the unit out, or give {cure} in {given}")
    return given or stored


def _usual(unit: str) -> str:
    return next((usual for usual, others in SPELLINGS.items() if unit.lower() in others), unit)
