"""A result in words, as pairs of a name and a text: for the command line, `print` and notebooks alike."""

import shlex
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...assembly.space import Space
from ...mras.estimates import Estimate, Estimates
from ...numerals import with_error

Lines = Iterator[tuple[str, str]]

SHOWN = 0.0005  # a smaller move would be printed as 0.0%
FURTHER = {
    "zero": "all readings are too high by 1% of their range",
    "delay": "all come late by the shortest time between two",
    "film": "a film or an unstirred layer at the boundary resists like 1% of the domain",
}
MOST_SUSPECTS = 5  # the summary itself has all


def describe(summary: dict[str, Any], settings: dict[str, Any], space: Space, estimates: Estimates) -> Lines:
    """From the parts of a Result. `space` is that of its state."""
    if "best_parameter_error" in summary:
        return _benchmark(summary)
    if "time_range" in summary and "units" in settings:
        return _recording(summary, settings["units"], space, estimates)
    return ((name, str(value)) for name, value in (estimates | summary).items())  # a result that a user has made


def aligned(lines: Iterable[tuple[str, object]]) -> str:
    """A name and a text on each line."""
    return "\n".join(f"{name:16} {text}" for name, text in lines)


def _benchmark(summary: dict[str, Any]) -> Lines:
    yield (
        summary["problem"],
        f"{summary['law']} law, {100 * summary['noise']:g} % noise, {summary['triangles']} triangles",
    )
    yield "steps", f"{summary['steps']}, to t = {summary['time']:g}, at {summary['ms_per_step']:.2f} ms each"
    best = f"the best-approximation error is {summary['best_parameter_error']:.4f}"
    yield "parameter error", f"{_number(summary['parameter_error'], '.4f')} ({best})"
    yield "state error", _number(summary["state_error"], ".2g")


def _recording(summary: dict[str, Any], units: dict[str, Any], space: Space, estimates: Estimates) -> Lines:
    length, time = (f" {units[kind]}" if units[kind] else "" for kind in ("length", "time"))
    (start, end), sides = (
        summary["time_range"],
        " x ".join(f"{side:.4g}" for side in np.ptp(space.mesh.bounds, axis=0)),
    )
    kind = (
        f"readings of {summary['sensors']} sensor{('s' if summary['sensors'] > 1 else '')}"
        if "sensors" in summary
        else "frames"
    )
    yield from _estimates(summary, units, estimates)
    if not isinstance(estimates["q"].value, float):
        yield "determined", f"{summary['determined']:.0%} of the domain"
    sensitivities = {next(iter(estimates)): summary.get("rests_on", {}), **summary.get("others_rest_on", {})}
    for name, moves in sensitivities.items():
        yield from _sensitivity(name, estimates[name], moves)
    if not summary.get("advice"):  # a fault that has been found comes first
        yield from _not_ruled_out(summary.get("not_ruled_out", []))
    yield "data", f"{summary['frames']} {kind} from t = {start:g} to {end:g}{time}, over {sides}{length}"
    yield from (("read as", note) for note in summary.get("reading", ()))
    adapted = ", adapted to the data" if summary.get("adapted", False) else ""
    body = "" if space.mesh.shape == "slab" else f", of a {space.mesh.shape}"
    yield "method", summary["description"]
    yield "mesh", f"{summary['triangles']} {space.mesh.pieces}, order {space.order}{adapted}{body}"
    yield from _fit(summary)
    yield from _forecasts(summary, time)
    yield from _suspects(summary.get("suspects", []))
    yield from (("remark", remark) for remark in summary.get("remarks", ()))
    yield from (("warning", warning) for warning in summary["warnings"])
    if summary.get("advice"):
        yield "advice", f"run again with {shlex.join(summary['advice'])} added"


def _sensitivity(name: str, estimate: Estimate, moves: dict[str, float | None]) -> Lines:
    """Nothing for a number that may well be 0, of which a share would say nothing."""
    value, sd = estimate
    if not moves or None in moves.values() or not abs(value) > 2 * sd:
        return
    shares = {cause: (move or 0.0) / abs(value) for cause, move in moves.items()}
    shares = {cause: share for cause, share in shares.items() if cause in ("length", "clock") or abs(share) >= SHOWN}
    if max(map(abs, shares.values())) < SHOWN:
        return
    length, clock = shares.pop("length"), shares.pop("clock")
    yield (
        "sensitivity",
        f"{name} moves by {_move(length)} if all lengths are 1% longer, and by {_move(clock)} if all times are",
    )
    for cause, words in FURTHER.items():
        if cause in shares:
            yield "", f"and by {_move(shares.pop(cause))} if {words}"
    if shares:
        place = max(shares, key=lambda place: abs(shares[place]))
        yield "", f"and by {_move(shares[place])} if {place}, which matters most, is larger by 1% of the domain"


def _move(share: float) -> str:
    """A first-order estimate says nothing of a move that large."""
    return f"{share:+.1%}" if abs(share) < 1 else "all of its value"


def _not_ruled_out(faults: list[dict[str, Any]]) -> Lines:
    if faults:
        yield "not ruled out", "these faults would hardly show in the data. If one may be present, the ± is too narrow:"
    for fault in faults:
        reaches = ", ".join(f"{name} by {_share(brief['reach'])}" for name, brief in fault["estimates"].items())
        yield "", f"{fault['cause']} ({shlex.join(fault['flags'])}) could move {reaches}"


def _share(share: float | None) -> str:
    return f"{share:.0%}" if share is not None and share < 1 else "all of its value"


def _fit(summary: dict[str, Any]) -> Lines:
    misfit = _number(summary["misfit"], ".2g")
    if "noise_share" not in summary:  # a result of format 1 or 2
        yield "fit", f"the model explains {summary['explained']:.1%} of the variation in time; misfit {misfit}"
        yield "", f"{summary['systematic']:.1%} of that variation is left over and is not noise"
        return
    yield "fit", f"the model explains {summary['explained']:.1%} of the signal's variance; misfit {misfit}"
    yield "", f"noise is {summary['noise_share']:.1%} of the data's variance in time"


def _forecasts(summary: dict[str, Any], time: str) -> Lines:
    if held := summary.get("hold_out"):
        count = f"the last {held['frames']} frames are" if held["frames"] > 1 else "the last frame is"
        yield "held out", f"{count} forecast with an error of {_number(held['error'], '.3g')} (root mean square)"
        if held["sd"] is not None:
            yield (
                "",
                f"the claimed spread is {held['sd']:.3g}, and twice that covers {held['covered']:.1%} of the readings",
            )
        yield "", f"'nothing changes' has an error of {_number(held['unchanged'], '.3g')}"
        yield from (("assumed", text) for text in held["assumed"])
    if ahead := summary.get("forecast"):
        pairs = zip(ahead["times"], ahead["sd"], strict=True)
        parts = [f"t = {t:g}{time}" + ("" if sd is None else f" (± {sd:.3g})") for t, sd in pairs]
        yield "forecast", "for " + ", ".join(parts if len(parts) <= 4 else [parts[0], "...", parts[-1]])
        yield from (("assumed", text) for text in ahead["assumed"] if not held or text not in held["assumed"])


def _suspects(suspects: list[dict[str, Any]]) -> Lines:
    for number, suspect in enumerate([one for one in suspects if one["removed"]][:MOST_SUSPECTS]):
        name, brief = next(iter(suspect["estimates"].items()))
        answer = "undetermined" if brief["value"] is None else with_error(brief["value"], brief["sd"] or np.inf)
        text = f"{suspect['cause']} ({shlex.join(suspect['flags'])}) removes {suspect['removed']:.0%}: {name} {answer}"
        yield "" if number else "alternatives", text


def _estimates(summary: dict[str, Any], units: dict[str, Any], estimates: Estimates) -> Lines:
    first: dict[str, Any] = {"value": summary.get("parameter_median"), "range": summary.get("parameter_range")}
    first |= {"regions": {name: {"value": value} for name, value in summary.get("regions", {}).items()}}
    has_bars = not np.isnan(getattr(sd := estimates["q"].sd, "values", sd)).all()

    def text(brief: dict[str, Any], unit: str | None) -> str:
        return f"{with_error(brief['value'], brief['sd'] if has_bars else np.nan)} {unit or ''}".strip()

    for name, (value, _) in estimates.items():
        brief = summary["estimates"][name] if "estimates" in summary else first  # a result of format 1 has none
        unit = units.get("estimates", {"q": units["parameter"]}).get(name)
        title = "coefficient" if name == "q" else name
        if isinstance(value, float):
            yield title, text(brief | {"value": value}, unit)
            if ends := summary.get("intervals", {}).get(name):
                yield "", f"95 % between {ends[0]:.3g} and {_number(ends[1], '.3g')}, by the profile of the cost"
        elif brief.get("regions"):
            prefix = f"{name}, " if len(estimates) > 1 else ""
            yield from ((f"{prefix}region {label}", text(one, unit)) for label, one in brief["regions"].items())
        elif brief["value"] is not None:
            ends = f"from {brief['range'][0]:.4g} to {brief['range'][1]:.4g}"
            where = " where it is determined" if brief.get("determined", 1) < 1 else ""
            yield title, f"median {text(brief, unit)}, {ends}{where}"
        else:
            yield title, "a field that is determined nowhere"
    has_map = any(not isinstance(value, float) for value, _ in estimates.values())
    legend = "± is one standard deviation, if the model is right" + (
        "; beside a median, that of a typical cell" if has_map else ""
    )
    yield "", legend if has_bars else "this law has no error bars; --law least-squares has"


def _number(value: float | None, style: str) -> str:
    return "infinite" if value is None else format(value, style)
