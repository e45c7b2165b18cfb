"""Times of day and dates as loggers write them, in seconds since the first.

A stamp may be read in several ways. A logger's pace is steady, and usually only one of those readings is.
"""

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError

CLOCK = re.compile(
    r"(?<![\d:])(\d+):(\d\d)(?::(\d\d))?(?:[.,](\d+))?(?![\d:])\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
HOUR, DAY = 3600, 86400
ORDERS = {"ymd": "the year first", "dmy": "the day first", "mdy": "the month first"}
COMPACT = {14: "YYYYMMDDhhmmss", 12: "YYYYMMDDhhmm", 10: "YYYYMMDDhh", 8: "YYYYMMDD", 6: "hhmmss", 4: "hhmm"}
STEADIER = 3.0  # by this factor one reading must beat the others in its longest step over its usual one
ASK = "say how with --time-format, such as '%d/%m/%y %H:%M'"


class Clock(NamedTuple):
    """Seconds since the first, and words on how they were read. `origin` is the first, counted from the year 1."""

    seconds: Array
    notes: list[str]
    origin: float = 0.0


def is_moment(text: str) -> bool:
    """Whether this is a time of day, a date, or both."""
    rest = CLOCK.sub(" ", text, 1)
    return bool(_dates(rest)) or (rest != text and not rest.strip())


def read_clock(texts: Sequence[str] | Array, title: str, where: str, form: str | None = None) -> Clock:
    """`title` is the column's, which may say hh:mm or mm:ss. A `form` is one of strptime's.

    Raises ValueError with the number of the first text that is no moment.
    """
    if form is not None:
        return _by_form(texts, form, where)
    of_day, dates, which = _at_fixed_places(np.asarray(texts), title, where) or _one_by_one(texts, title, where)
    if not any(dates):
        return Clock(_past_midnight(of_day), [])
    readings = {}
    for order in sorted(set(dates[0]).intersection(*dates)):
        moments = of_day + DAY * np.array([one[order] for one in dates])[which]
        readings[order] = _without_summer_time(moments)
    if not readings:
        raise InputError(f"the dates in {where} are not all written alike; write them as 2026-01-31")
    order = _steadiest({order: one.seconds for order, one in readings.items()}, f"dates such as {texts[-1]} in {where}")
    seconds, notes, origin = readings[order]
    if not re.search(r":\d\d:", texts[0]) and (np.diff(seconds) == 0).sum() > 0.1 * len(seconds) and ":" in texts[0]:
        raise InputError(
            f"the times in {where} repeat and have no seconds, as if a spreadsheet had cut those off. Give the "
            "logger's own file, or its interval with --dt"
        )
    return Clock(seconds, notes + [f"the dates have {ORDERS[order]}"] * (len(readings) > 1), origin)


def compact_clock(numbers: Array) -> Clock | None:
    """For whole numbers such as 101555 or 201609281455, if they are a clock without separators and no count."""
    if len(numbers) < 2 or not ((numbers >= 0) & (numbers % 1 == 0)).all() or not numbers.max():
        return None
    digits = len(str(int(numbers.max())))
    name = COMPACT.get(digits + digits % 2, "")
    moments = _compact(numbers.astype(np.int64), name) if name else None
    if moments is None or (np.diff(moments) < 0).any():
        return None
    is_steady = len(numbers) > 5 and _unsteadiness(moments) < min(1.5, _unsteadiness(numbers) / 1.5)
    if is_steady or digits >= 12 and _unsteadiness(moments) <= _unsteadiness(numbers):
        return Clock(moments - moments[0], [f"the times are taken for {name}"], moments[0])
    return None


def _compact(numbers: Array, name: str) -> Array | None:
    clock_digits = len(name.removeprefix("YYYYMMDD"))
    days, of_day = np.divmod(numbers, 10**clock_digits)
    of_day = of_day * 10 ** (6 - clock_digits)
    hours, minutes, seconds = of_day // 10000, of_day // 100 % 100, of_day % 100
    if hours.max() > 23 or max(minutes.max(), seconds.max()) > 59:
        return None
    of_day = 1.0 * (HOUR * hours + 60 * minutes + seconds)
    if "Y" not in name:
        return _past_midnight(of_day)
    days, which = np.unique(days, return_inverse=True)
    try:
        ordinals = np.array([date(day // 10000, day // 100 % 100, day % 100).toordinal() for day in days.tolist()])
    except ValueError:
        return None
    return of_day + DAY * ordinals[which] if 19000101 <= days[0] <= 21000101 else None


def _past_midnight(of_day: Array) -> Array:
    return of_day - of_day[0] + DAY * np.r_[0, np.cumsum(np.diff(of_day) < -DAY / 2)]


def _unsteadiness(times: Array) -> float:
    """The longest step over the usual one, or infinity if time goes back."""
    steps = np.diff(times)
    if (steps < 0).any():
        return np.inf
    return float(steps.max() / np.median(steps[steps > 0])) if steps.any() else 1.0


def _steadiest(readings: dict[str, Array], what: str) -> str:
    """No logger steps by years, so such a reading counts only if it is the only one."""
    scores = {order: _unsteadiness(times) for order, times in readings.items()}
    for order, times in readings.items():
        scores[order] *= 1e6 if np.diff(times).max(initial=0) > 300 * DAY else 1
    best = min(scores, key=scores.__getitem__)
    for order, times in readings.items():
        if scores[order] < STEADIER * scores[best] < np.inf and (times != readings[best]).any():
            raise InputError(f"{what} may have the day or the month first, or the year; {ASK}")
    return best


def _without_summer_time(moments: Array) -> Clock:
    """A clock is put on or back by an hour early on a Sunday, in spring or in autumn."""
    steps, notes = np.diff(moments), []
    usual = np.median(steps) if len(steps) > 2 else np.inf
    for n in np.flatnonzero(abs(abs(steps - usual) - HOUR) <= min(usual / 2, 60)) if usual <= HOUR else ():
        day = date.fromordinal(int(moments[n + 1] // DAY))
        is_back = steps[n] < usual
        if is_back or day.isoweekday() == 7 and day.month in (3, 4, 9, 10) and moments[n + 1] % DAY <= 4 * HOUR:
            steps[n] += HOUR if is_back else -HOUR
            way = "back" if is_back else "on"
            notes.append(f"the clock goes {way} by an hour on {day}, which is taken for daylight saving and undone")
    return Clock(np.r_[0, np.cumsum(steps)] if notes else moments - moments[0], notes, moments[0])


def _by_form(texts: Sequence[str] | Array, form: str, where: str) -> Clock:
    try:
        moments = [datetime.strptime(text, form) for text in texts]
    except (ValueError, re.error) as error:
        raise InputError(f"the times in {where} do not fit --time-format: {error}") from None
    seconds = np.array([(moment - moments[0]).total_seconds() for moment in moments])
    if moments[0].year == 1900 and moments[0].date() == moments[-1].date():
        return Clock(_past_midnight(seconds), [])
    origin = DAY + (moments[0].replace(tzinfo=None) - datetime.min).total_seconds()
    return _without_summer_time(origin + np.round(seconds, 4))._replace(origin=origin)


Parts = tuple[Array, list[dict[str, int]], Array]  # seconds of the day; the dates; and which date each text has


def _one_by_one(texts: Sequence[str] | Array, title: str, where: str) -> Parts:
    clocks = [CLOCK.search(text) for text in texts]
    rests = [text[: c.start()] + " " + text[c.end() :] if c else text for text, c in zip(texts, clocks, strict=True)]
    numbers: dict[str, int] = {}
    which = np.array([numbers.setdefault(rest, len(numbers)) for rest in rests])
    dates = list(map(_dates, numbers))
    for rest, number in numbers.items():
        if not dates[number] and (rest.strip() or clocks[rests.index(rest)] is None):
            raise ValueError(rests.index(rest))
    return np.array([_seconds(clock, title, any(dates), where) if clock else 0.0 for clock in clocks]), dates, which


def _at_fixed_places(texts: Array, title: str, where: str) -> Parts | None:
    """The quick way, for stamps like 2026-01-31 10:15:00.5 that differ in their digits alone."""
    first = CLOCK.search(texts[0])
    if not first or not first[3] or first[5] or first[6] or texts.dtype.kind != "U":
        return None
    codes = np.ascontiguousarray(texts).view(np.uint32).reshape(len(texts), -1)
    is_digit = (codes[0] >= 48) & (codes[0] <= 57)
    digits = codes - 48
    if (digits[:, is_digit] > 9).any() or (codes[:, ~is_digit] != codes[0, ~is_digit]).any():
        return None

    def number(places: Array) -> Array:
        return np.asarray(digits[:, places] @ 10 ** np.arange(len(places), dtype=np.int64)[::-1])

    hours, minutes, seconds, fraction = (number(np.arange(*first.span(group))) for group in (1, 2, 3, 4))
    is_digit[first.start() : first.end()] = False
    _, examples, which = np.unique(number(np.flatnonzero(is_digit)), return_index=True, return_inverse=True)
    try:
        _, dates, order = _one_by_one(texts[examples].tolist(), title, where)
    except ValueError:
        return None
    return HOUR * hours + 60 * minutes + seconds + fraction / 10 ** len(first[4] or ""), dates, order[which]


def _seconds(clock: re.Match[str], title: str, dated: bool, where: str) -> float:
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    if third is None and (fraction or "mm:ss" in title.lower() and "hh" not in title.lower()):
        first, second, third = 0, first, second
    elif third is None and not (dated or half or "h:m" in title.lower()):
        raise InputError(f"{clock[0].strip()} in {where} may be hh:mm or mm:ss; give --time-format %H:%M or %M:%S")
    hours = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
    zone = (HOUR * int(zone_hours) + 60 * int(zone_minutes or 0)) * (1 if sign == "+" else -1) if sign else 0
    return HOUR * hours + 60 * int(second) + float(f"{third or 0}.{fraction or 0}") - zone


@lru_cache(1024)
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
        orders += ["ymd"] * (len(parts[0]) == 2 >= len(parts[2]) and named != [0])
    found = {}
    for order in orders:
        try:
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            number = int(month) if month.isdigit() else MONTHS.index(month[:3].lower()) + 1
            found[order] = date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
        except (ValueError, OverflowError):
            pass
    return found
