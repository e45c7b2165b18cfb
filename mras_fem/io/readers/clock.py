"""The one reader of clocks: times of day and dates as loggers, spreadsheets and file names write them.

Stamps of one *shape* differ in their digits alone. So each shape is parsed once, and its digits are read as arrays.
A date may be read in several orders. A logger's pace is steady, and usually only one of those readings is.
"""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError

ONES = str.maketrans("0123456789", "1111111111")  # a text's shape
OFFSET = r"(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<east_minutes>\d\d)?)?"
CLOCK = re.compile(
    r"(?<![\d:])(?P<first>\d{1,9}):(?P<second>\d\d)(?::(?P<third>\d\d))?(?:[.,](?P<fraction>\d+))?(?![\d:])"
    rf"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?\s*(?P<utc>z|utc|gmt)?{OFFSET}",
    re.IGNORECASE | re.ASCII,
)
ZONE = re.compile(rf"(?<![a-z])(?:utc|gmt)(?![a-z])\s*{OFFSET}", re.IGNORECASE | re.ASCII)  # in a column's title
FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(t|st|nd|rd|th|h|uhr)\b|\b(at|uhr)\b", re.IGNORECASE)
PART = re.compile(r"[0-9]+|[a-zA-Z]+")
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
HOUR, DAY = 3600, 86400
ORDERS = {"ymd": "the year first", "dmy": "the day first", "mdy": "the month first"}
COMPACT = {14: "YYYYMMDDhhmmss", 12: "YYYYMMDDhhmm", 10: "YYYYMMDDhh", 8: "YYYYMMDD", 6: "hhmmss", 4: "hhmm"}
STEADIER = 3.0  # by this factor one reading must beat the others in its longest step over its usual one


class Clock(NamedTuple):
    """Seconds since the first stamp, and words on how they were read.

    Attributes
    ----------
    origin : the first stamp, in seconds since 1970 or since midnight
    scale : "UTC" if the stamps have a time zone, "local time" if they have none, or "time of day" without dates
    """

    seconds: Array
    notes: list[str]
    origin: float
    scale: str


class Shape(NamedTuple):
    """Where a stamp has its time of day and the three parts of its date, and the orders in which those may stand."""

    clock: re.Match[str] | None
    parts: list[re.Match[str]]
    orders: list[str]


def is_moment(text: str) -> bool:
    """Whether it has the shape of a time of day, a date, or both."""
    return _parsed(text.translate(ONES)) is not None


def read_clock(
    texts: Sequence[str], where: str, title: str = "", form: str | None = None, lines: Array | None = None
) -> Clock:
    """A column's `title` may say hh:mm, mm:ss or a time zone. A `form` is strptime's. Errors name the `lines`."""

    def refusal(row: int) -> InputError:
        place = where if lines is None else f"line {lines[row]} of {where}"
        return InputError(f"{place} has {texts[row]!r} where a time should be; fix it, or give --time-format")

    if form is not None:
        return _by_form(texts, form, where, title)
    written = "\n".join(texts).translate(ONES).split("\n")
    numbers = {shape: number for number, shape in enumerate(dict.fromkeys(written))}
    which = np.fromiter(map(numbers.__getitem__, written), int, len(written))
    shapes = list(map(_parsed, numbers))
    for number, shape in enumerate(shapes):
        if shape is None or shapes[0] is None or bool(shape.parts) != bool(shapes[0].parts):
            raise refusal(int(np.argmax(which == number)))
    codes = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)
    starts = np.cumsum(lengths := np.array(list(map(len, numbers)))[which]) - lengths
    of_day, east, dates = np.zeros(len(texts)), np.full(len(texts), np.nan), np.zeros((3, len(texts)), int)
    for number, shape in enumerate(filter(None, shapes)):
        stamps = _Stamps(shape, codes, starts[rows := which == number], title)
        if shape.clock and not (shape.parts or stamps.has_seconds or shape.clock["half"] or "h:m" in title.lower()):
            raise InputError(f"{texts[0]} in {where} may be hh:mm or mm:ss; give --time-format %H:%M or %M:%S")
        of_day[rows], east[rows], dates[:, rows] = stamps.of_day(), stamps.east(), stamps.dates()
    if np.isnan(of_day).any() or np.ptp(1 * np.isnan(east)):
        raise refusal(int(np.argmax(np.isnan(of_day) | (np.isnan(east) != np.isnan(east[0])))))
    if not stamps.shape.parts:
        return _undated(of_day - np.nan_to_num(east), DAY if stamps.has_hours else HOUR)

    orders = sorted(set(ORDERS).intersection(*(shape.orders for shape in shapes if shape)))
    days = {order: _days(*(dates[order.index(letter)] for letter in "ymd")) for order in orders}
    clocks = {order: _dated(one, of_day, east) for order, one in days.items() if not np.isnan(one).any()}
    if not clocks:
        raise refusal(max((int(np.argmax(np.isnan(one))) for one in days.values()), default=len(texts) - 1))
    order = _steadiest(
        {order: clock.seconds for order, clock in clocks.items()}, f"dates such as {texts[-1]} in {where}"
    )
    clock = clocks[order]
    if stamps.shape.clock and not stamps.has_seconds and (np.diff(clock.seconds) == 0).sum() > 0.1 * len(texts):
        raise InputError(
            f"the times in {where} repeat and have no seconds, as if a spreadsheet had cut those off. Give the "
            "logger's own file, or its interval with --dt"
        )
    return clock._replace(notes=clock.notes + [f"the dates have {ORDERS[order]}"] * (len(clocks) > 1))


def compact_clock(numbers: Array, title: str = "") -> Clock | None:
    """For whole numbers such as 101555 or 201609281455, if they are a clock without separators and no count."""
    if len(numbers) < 2 or not ((numbers >= 0) & (numbers < 1e14)).all() or (numbers != np.floor(numbers)).any():
        return None
    digits = len(str(int(numbers.max())))
    if not (name := COMPACT.get(digits + digits % 2)):
        return None
    of_clock = len(name.removeprefix("YYYYMMDD"))
    dates, rest = np.divmod(numbers.astype(np.int64), 10**of_clock)
    hours, minutes, seconds = _pairs(rest * 10 ** (6 - of_clock))
    if hours.max() > 23 or max(minutes.max(), seconds.max()) > 59:
        return None
    of_day = 1.0 * (HOUR * hours + 60 * minutes + seconds)
    if "Y" not in name:
        clock = _undated(of_day, DAY)
    elif 19000101 <= dates[0] <= 21000101 and not np.isnan(days := _days(*_pairs(dates))).any():
        clock = _dated(days, of_day, _east_of(title) + 0 * of_day)
    else:
        return None
    own, as_count = _unsteadiness(clock.seconds), _unsteadiness(numbers)
    if len(numbers) > 5 and own < min(1.5, as_count / 1.5) or digits >= 12 and own <= as_count and own < np.inf:
        return clock._replace(notes=[f"the times are taken for {name}", *clock.notes])
    return None


class _Stamps:
    """Those of one shape, which begin at the `starts` of the characters `codes`."""

    def __init__(self, shape: Shape, codes: Array, starts: Array, title: str) -> None:
        self.shape, self._codes, self._starts, self._title = shape, codes, starts, title
        clock = shape.clock
        says_minutes = "mm:ss" in title.lower() and "hh" not in title.lower()
        self.has_hours = bool(not clock or clock["third"] or shape.parts or not (clock["fraction"] or says_minutes))
        self.has_seconds = bool(clock and (clock["third"] or not self.has_hours))

    def of_day(self) -> Array:
        """Seconds since midnight, and NaN for what no clock shows."""
        if not (clock := self.shape.clock):
            return np.zeros(len(self._starts))
        first, second, third = (self._number(*clock.span(name)) for name in ("first", "second", "third"))
        digits = min(len(clock["fraction"] or ""), 9)
        fraction = self._number(clock.start("fraction"), clock.start("fraction") + digits) / 10**digits
        if not self.has_hours:
            return np.where(second < 60, 60 * first + second + fraction, np.nan)
        is_valid = (second < 60) & (third <= 60) & (first <= (12 if clock["half"] else 24 if self.shape.parts else 1e9))
        is_valid &= bool(clock["third"] or not digits)
        hours = first % 12 + 12 * (clock["half"].lower() == "p") if clock["half"] else first
        return np.where(is_valid, HOUR * hours + 60 * second + third + fraction, np.nan)

    def east(self) -> Array | float:
        """By how many seconds the time zone is ahead of UTC, or NaN."""
        if not ((clock := self.shape.clock) and (clock["utc"] or clock["sign"])):
            return _east_of(self._title)
        hours, minutes = self._number(*clock.span("east")), self._number(*clock.span("east_minutes"))
        return (HOUR * hours + 60 * minutes) * (-1 if clock["sign"] == "-" else 1)

    def dates(self) -> Array:
        """(3, stamps) the parts, in the order in which they are written."""
        found = np.zeros((3, len(self._starts)), int)
        for row, part in zip(found, self.shape.parts, strict=False):
            row[:] = self._number(*part.span()) if part[0].isdigit() else MONTHS.index(part[0][:3].lower()) + 1
        return found

    def _number(self, first: int, end: int) -> Array:
        found = np.zeros(len(self._starts), np.int64)
        for place in range(first, end):
            found = 10 * found + (self._codes[self._starts + place] - ord("0"))
        return found


@lru_cache(1024)
def _parsed(shape: str) -> Shape | None:
    """Any word that we do not know, such as one for the afternoon, makes it no moment."""

    def blank(found: re.Match[str]) -> str:
        return " " * len(found[0])

    clock = CLOCK.search(shape) if len(shape) < 64 else None
    rest = FILLER.sub(blank, CLOCK.sub(blank, shape, 1)).replace("年", "-").replace("月", "-").replace("日", " ")
    parts = list(PART.finditer(rest))
    marks = PART.sub("", rest.strip(" ,._-")).replace(" ", "")
    if clock and not (parts or marks):
        return Shape(clock, [], [])
    is_named = not all(part[0].isdigit() for part in parts)
    is_parted = set(marks) <= set("-./,") if is_named else marks in ("--", "..", "//") or clock and not marks
    if len(parts) != 3 or not is_parted:
        return None
    first = parts[0][0]
    orders = (
        ["ymd"] if len(first) == 4 and first.isdigit() else ["dmy", "ymd"] + ["mdy"] * (is_named or "." not in marks)
    )
    orders = [order for order in orders if all(map(_may_be, order, (part[0] for part in parts)))]
    return Shape(clock, parts, orders) if orders else None


def _may_be(letter: str, text: str) -> bool:
    if text.isdigit():
        return len(text) in ((2, 4) if letter == "y" else (1, 2))
    return letter == "m" and text[:3].lower() in MONTHS


def _east_of(title: str) -> float:
    if not (zone := ZONE.search(title)):
        return np.nan
    return (HOUR * int(zone["east"] or 0) + 60 * int(zone["east_minutes"] or 0)) * (-1 if zone["sign"] == "-" else 1)


def _pairs(numbers: Array) -> tuple[Array, Array, Array]:
    return numbers // 10000, numbers // 100 % 100, numbers % 100


def _days(years: Array, months: Array, days: Array) -> Array:
    """Since 1970, and NaN for a date that there is not."""
    month = (12 * (years + 2000 * (years < 100) - 1970) + months - 1).astype("datetime64[M]")
    first, following = (one.astype("datetime64[D]").astype(int) for one in (month, month + np.timedelta64(1, "M")))
    is_valid = (months >= 1) & (months <= 12) & (days >= 1) & (days <= following - first) & (years < 9000)
    return np.where(is_valid & ((years < 100) | (years > 1000)), first + days - 1, np.nan)


def _undated(of_day: Array, period: float) -> Clock:
    """The clock starts again at midnight, or at the full hour if it shows no hours."""
    turns = np.r_[0, np.cumsum(np.diff(of_day) < -period / 2)] if of_day.max() < period else 0
    return Clock(of_day - of_day[0] + period * turns, [], of_day[0], "time of day")


def _dated(days: Array, of_day: Array, east: Array) -> Clock:
    """A clock without a time zone is put on or back by an hour early on a Sunday, in spring or in autumn."""
    of_day = of_day - np.nan_to_num(east)
    seconds, origin = DAY * (days - days[0]) + (of_day - of_day[0]), DAY * days[0] + of_day[0]
    if not np.isnan(east[0]):
        return Clock(seconds, [], origin, "UTC")
    steps, notes = np.diff(seconds), []
    usual = np.median(steps) if len(steps) > 2 else np.inf
    for n in np.flatnonzero(abs(abs(steps - usual) - HOUR) <= min(usual / 2, 60)) + 1 if usual <= HOUR else ():
        day, is_back = date(1970, 1, 1) + timedelta(days[n]), steps[n - 1] < usual
        is_season = day.month in ((3, 4, 9, 10, 11) if is_back else (3, 4, 9, 10))
        if steps[n - 1] < 0 or day.isoweekday() == 7 and is_season and of_day[n] <= 4 * HOUR:
            seconds[n:] += HOUR if is_back else -HOUR
            way = "back" if is_back else "on"
            notes.append(f"the clock goes {way} by an hour on {day}, which is taken for daylight saving and undone")
    return Clock(seconds, notes, origin, "local time")


def _unsteadiness(times: Array) -> float:
    """The longest step over the usual one, or infinity if time goes back."""
    steps = np.diff(times)
    if (steps < 0).any():
        return np.inf
    return float(steps.max() / np.median(steps[steps > 0])) if steps.any() else 1.0


def _steadiest(readings: dict[str, Array], what: str) -> str:
    """No logger steps by years, so such a reading counts only if it is the only one."""
    if len(readings) == 1:
        return next(iter(readings))
    scores = {order: _unsteadiness(times) for order, times in readings.items()}
    for order, times in readings.items():
        scores[order] *= 1e6 if np.diff(times).max(initial=0) > 300 * DAY else 1
    best = min(scores, key=scores.__getitem__)
    for order, times in readings.items():
        if scores[order] < STEADIER * scores[best] < np.inf and (times != readings[best]).any():
            raise InputError(
                f"{what} may have the day or the month first, or the year; say how with --time-format, such as "
                "'%d/%m/%y %H:%M'"
            )
    return best


def _by_form(texts: Sequence[str], form: str, where: str, title: str) -> Clock:
    try:
        moments = [datetime.strptime(text, form) for text in texts]
    except (ValueError, re.error) as error:
        raise InputError(f"the times in {where} do not fit --time-format: {error}") from None
    days = np.array([one.toordinal() - date(1970, 1, 1).toordinal() for one in moments], float)
    of_day = np.array([HOUR * one.hour + 60 * one.minute + one.second + one.microsecond / 1e6 for one in moments])
    east = np.array(
        [_east_of(title) if (shift := one.utcoffset()) is None else shift.total_seconds() for one in moments]
    )
    if re.search("%[djcx]", form):
        return _dated(days, of_day, east)
    return _undated(of_day - np.nan_to_num(east), DAY if re.search("%[HIX]", form) else HOUR)
