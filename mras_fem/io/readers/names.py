"""What the names of a folder's files say: which are frames, their order, and perhaps their times."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .clock import DAY, Clock, compact_clock, read_clock
from .stack import Axis

CLOCK = re.compile(r"(?<!\d)([01]?\d|2[0-3])[-_:.h]([0-5]\d)[-_:.m]([0-5]\d(?:\.\d+)?)(?!.*\d)")
DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-2]\d|3[01])(?!\d)")
COMPACT_CLOCK = re.compile(r"(?:(?<!\d)|(?<=\d{8}))([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d+)?)(?!.*\d)")
TOKENS = {"channel": "ch|channel|c|w", "series": "pos|position|xy|series|s|p|well", "z": "z|slice"}
OTHER_DATE = r"\d\d[-_.]\d\d[-_.]\d\d+|\d{6,}"
DECIMAL = r"([0-9]+(?:[.,][0-9]+)?)"
NAMES = "the files' names"


def natural_order(paths: list[Path], by_time: bool) -> list[Path]:
    """Sorted with numbers compared by value, so that frame2 comes before frame10. Strays are refused."""

    def sort(number: str) -> list[Path]:
        def key(path: Path) -> list[float | str]:
            parts = re.split(number, path.stem.lower())
            return [float(part.replace(",", ".")) if n % 2 else part for n, part in enumerate(parts)]

        return sorted(paths, key=key)

    patterns = [re.sub(DECIMAL, "0", path.stem.lower()) for path in paths]
    usual, count = Counter(patterns).most_common(1)[0]
    if 2 * count > len(paths) > count:
        stray = next(path for path, pattern in zip(paths, patterns, strict=True) if pattern != usual)
        raise InputError(
            f"{stray} is named unlike the frames beside it. If it is a frame, name it alike, in the same unit. If not, "
            "give it as --flat-field or --mask, or pick the "
            f"frames by a quoted pattern such as '{stray.parent / ('*[0-9]' + stray.suffix)}'"
        )
    if not by_time and sort(r"(\d+)") != sort(DECIMAL):
        raise InputError(
            f"the order of the files in {paths[0].parent} is ambiguous: 0.25 is below 0.5, but part 25 follows part "
            "5. Give --times names if the names are times, or pad the numbers with zeros"
        )
    return sort(DECIMAL)


def split_by_axes(paths: list[Path]) -> tuple[dict[str, Axis], dict[tuple[int, ...], list[Path]]]:
    """The axes that names such as cell_t03_ch01 or GFP_003 add to time, and the files for each place on them."""
    labels: dict[str, list[str]] = {}
    stems = [path.stem for path in paths]
    for name, words in TOKENS.items():
        token = re.compile(rf"(?<![a-z])(?:{words})[-_ ]?\d+", re.IGNORECASE)
        found = [token.search(stem) for stem in stems]
        rest = [token.sub("", stem, 1) for stem in stems]
        # If nothing else varies, such a number counts the frames.
        if all(found) and len(set(rest)) > 1 and len(set(rest)) < len(set(stems)):
            labels[name], stems = [match[0] for match in found if match], rest
    patterns = [re.sub(DECIMAL, "", stem) for stem in stems]
    numbers = Counter(tuple(re.findall(DECIMAL, stem)) for stem in stems)
    if (
        "channel" not in labels
        and len(set(patterns)) > 1
        and min(Counter(patterns).values()) > 1 < min(numbers.values())
    ):
        labels["channel"] = [pattern.strip("-_. ") for pattern in patterns]
    axes, groups = {}, dict[tuple[int, ...], list[Path]]()
    for name, texts in labels.items():
        ordered = sorted(set(texts), key=lambda text: (int(re.sub(r"\D", "", text) or 0), text))
        axes[name] = Axis(len(ordered), labels=ordered, source="the files' names")
    for n, path in enumerate(paths):
        groups.setdefault(tuple(axes[name].labels.index(texts[n]) for name, texts in labels.items()), []).append(path)
    return axes, groups


def in_time_order(paths: list[Path], form: str) -> list[Path]:
    """By the moments in their names, which are written in this form of strptime's."""
    seconds = [read_clock([stamp], NAMES, form=form).origin for stamp in _stamps(paths, form)]
    return [path for _, path in sorted(zip(seconds, paths, strict=True))]


def _stamps(paths: list[Path], form: str) -> list[str]:
    """The part of each name that has the form."""
    widths = {"Y": r"\d{4}", "j": r"\d{3}", "f": r"\d{1,6}", "b": r"[^\W\d]{3}", "p": "[AaPp][Mm]"}
    pattern = re.sub(r"%(\w)", lambda found: widths.get(found[1], r"\d\d"), re.escape(form))
    stamps = [re.search(rf"(?<!\d){pattern}(?!\d)", path.stem) for path in paths]
    if None in stamps:
        raise InputError(f"the name {paths[stamps.index(None)].name} holds no time of the form {form}")
    return [stamp[0] for stamp in stamps if stamp]


def times_in_names(paths: list[Path], form: str | None = None) -> tuple[Array, str | None, list[str]]:
    """Seconds if the names hold a clock, else the one number that varies. Also the unit, and notes."""
    varying = _varying(paths)
    compact = compact_clock(varying[:, 0]) if varying.shape[1] == 1 else None
    if form:
        clock: Clock | None = read_clock(_stamps(paths, form), NAMES, form=form)
    elif compact and varying.max() > 1e7:
        clock = compact
    else:
        clock = _clock_of(clocks) if (clocks := _clocks(paths)) else compact
    if clock:
        return clock.seconds, "s", [note for note in clock.notes if "daylight" in note]
    if varying.shape[1] != 1:
        raise InputError(f"no single number varies among names such as {paths[0].name}; give --times a list or a file")
    return varying[:, 0], None, []


def numbering(paths: list[Path]) -> tuple[Array | None, list[str]]:
    """For frames at even intervals: each one's place in the sequence if some are missing, and warnings."""
    varying = _varying(paths)
    if _clocks(paths) or not varying.size or all(DATE.search(path.stem) for path in paths):
        return None, []
    if varying.shape[1] > 1:
        cycles = (np.diff(varying[:, -1]) < 0).any()
        return None, (
            [f"two numbers vary in names such as {paths[0].name}, so they may be several series; pick one by a pattern"]
            if cycles
            else []
        )
    if clock := compact_clock(varying[:, 0]):
        varying = clock.seconds[:, None]
    steps = np.diff(varying[:, 0])
    if np.allclose(steps, steps[0]) or steps.min() <= 0:
        return None, []
    places = (varying[:, 0] - varying[0, 0]) / steps.min()
    if np.allclose(places, places.round()) and np.mean(np.isclose(steps, steps.min())) >= 0.5:
        return places.round(), []
    return None, [f"the numbers in names such as {paths[-1].name} rise unevenly; if they are times, give --times names"]


def _varying(paths: list[Path]) -> Array:
    """The numbers in the names that are not the same in all, (files, k)."""
    numbers = [[float(text.replace(",", ".")) for text in re.findall(DECIMAL, path.stem)] for path in paths]
    return np.array(numbers)[:, np.ptp(numbers, axis=0) > 0] if len(set(map(len, numbers))) == 1 else np.empty((0, 0))


def _clocks(paths: list[Path]) -> list[re.Match[str]]:
    """The time of day in each name, if all have one. Six bare digits that begin with 00 count frames."""
    for pattern in CLOCK, COMPACT_CLOCK:
        clocks = [clock for path in paths if (clock := pattern.search(path.stem))]
        counts = pattern is COMPACT_CLOCK and any(
            clock[1] == "00" and not DATE.search(clock.string[: clock.start()]) for clock in clocks[:1]
        )
        if len(clocks) == len(paths) and not counts:
            return clocks
    return []


def _clock_of(clocks: list[re.Match[str]]) -> Clock:
    """A date before the time of day counts too, if it is written year first. A Z after it says UTC."""
    texts = [":".join(clock.groups()) + "Z" * clock.string[clock.end() :].startswith("Z") for clock in clocks]
    before = [clock.string[: clock.start()] for clock in clocks]
    if len(dates := list(filter(None, map(DATE.search, before)))) == len(clocks):
        return read_clock([f"{'-'.join(date.groups())} {text}" for date, text in zip(dates, texts, strict=True)], NAMES)
    could_be_dates = all(1 <= int(clock[2]) <= 12 and 1 <= float(clock[3]) <= 31 for clock in clocks)
    has_other_dates = len({tuple(re.findall(OTHER_DATE, text)) for text in before}) > 1
    if could_be_dates and "time" not in before[0].lower() or has_other_dates:
        raise InputError(f"names such as {clocks[0].string} may hold dates, in an unknown order; give --time-format")
    clock = read_clock(texts, NAMES)
    if (np.diff(clock.seconds) % DAY > DAY / 2).any():
        raise InputError("the times of day in the file names go backwards or span midnight; give --times a list")
    return clock
