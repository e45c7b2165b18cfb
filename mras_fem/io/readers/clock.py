"""Times of day and dates as loggers write them, in seconds since the first."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ...arrays import Array
from ...errors import InputError

CLOCK = re.compile(
    r"(?<![\d:])(\d+):(\d\d)(?::(\d\d))?(?:[.,](\d+))?(?![\d:])\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
DAY = 86400


def is_moment(text: str) -> bool:
    """Whether this is a time of day, a date, or both."""
    rest = CLOCK.sub(" ", text, 1)
    return bool(_dates(rest)) or (rest != text and not rest.strip())


def seconds_since_first(texts: Sequence[str], title: str, where: str) -> Array:
    """For texts that are all moments. `title` is their column's, which may say hh:mm or mm:ss."""
    clocks = [CLOCK.search(text) for text in texts]
    dates = [_dates(CLOCK.sub(" ", text, 1)) for text in texts]
    seconds = np.array([_seconds(clock, title, bool(dates[0]), where) if clock else 0.0 for clock in clocks])
    if not any(dates):
        return seconds - seconds[0] + DAY * np.r_[0, np.cumsum(np.diff(seconds) < -DAY / 2)]  # past midnight
    readings = []
    for order in sorted(set(dates[0]).intersection(*dates)):
        days = np.array([one[order] for one in dates])
        readings.append(seconds - seconds[0] + DAY * (days - days[0]))
    if not readings:
        raise InputError(f"the dates in {where} are not all written alike; write them as 2026-01-31")
    readings = [times for times in readings if (np.diff(times) >= 0).all()] or readings[:1]
    if any((times != readings[0]).any() for times in readings):
        raise InputError(
            f"dates such as {texts[-1]} in {where} may have the day or the month first; write them as 2026-01-31"
        )
    return readings[0]


def _seconds(clock: re.Match[str], title: str, dated: bool, where: str) -> float:
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    if third is None and (fraction or "mm:ss" in title.lower() and "hh" not in title.lower()):
        first, second, third = 0, first, second
    elif third is None and not (dated or half or "h:m" in title.lower()):
        raise InputError(f"{clock[0].strip()} in {where} may be hh:mm or mm:ss; put one of those in the column's name")
    hours = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
    zone = (3600 * int(zone_hours) + 60 * int(zone_minutes or 0)) * (1 if sign == "+" else -1) if sign else 0
    return 3600 * hours + 60 * int(second) + float(f"{third or 0}.{fraction or 0}") - zone


def _dates(text: str) -> dict[str, int]:
    """The day's number, for each order of year, month and day in which the text is a date."""
    parts = re.findall(r"\d+|[^\W\d_]{3,}", re.sub(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", text))
    if len(parts) != 3 or not re.fullmatch(r"[\w\s.,/-]+", text) or re.search(r"(?i)\d\.\d+e[-+]?\d", text):
        return {}
    named = [n for n, part in enumerate(parts) if not part.isdigit()]
    if len(parts[0]) == 4 and parts[0].isdigit():
        orders = ["ymd"]
    else:
        orders = ["mdy"] if named == [0] else ["dmy"] if named or "." in text else ["dmy", "mdy"]
    found = {}
    for order in orders:
        try:
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            number = int(month) if month.isdigit() else MONTHS.index(month[:3].lower()) + 1
            found[order] = date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
        except (ValueError, OverflowError):
            pass
    return found
