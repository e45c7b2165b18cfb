"""The article's kinds of figure, from any benchmark run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.results.result import Result
from ..validation import finite_array
from .figure import Figure
from .panels import CURVES, colour_bar, curve, error_scale, grid_of_maps, label, moment, paint, parameter_scale


def evolution(result: Result, times: Sequence[float] | None = None) -> Figure:
    """The coefficient and the state at the snapshots nearest some times, beside the truth if it is known."""
    indices = _nearest(result, times)
    stored = result.snapshots
    truth = result.true_parameter
    states = {"state": "state"} | ({"true_state": "true state"} if "true_state" in stored else {})
    count = 1 + (truth is not None)
    figure, axes = grid_of_maps(result, count + len(states), len(indices), sharex=True, sharey=True)
    scale = parameter_scale([result])
    shown = np.array([stored[name][indices] for name in states])
    low, high = shown[-1].min(), shown[-1].max()
    for column, index in zip(axes.T, indices, strict=True):
        when = moment(result, index)
        known = stored["determinacy"][index] if index else None
        title = f"{'estimate' if index else 'initial guess'}, {when}"
        parameter = paint(column[0], result, stored["parameter"][index], title, known, **scale)
        if truth is not None:
            paint(column[1], result, truth, "true coefficient", **scale)
        for ax, (name, text) in zip(column[count:], states.items(), strict=True):
            state = paint(
                ax, result, stored[name][index], f"{text}, {when}", state=True, cmap="inferno", vmin=low, vmax=high
            )
    colour_bar(parameter, axes[:count], label(result, "q", "parameter"))
    colour_bar(state, axes[count:], "u")
    return _outer_labels(figure, axes)


def error_fields(result: Result, times: Sequence[float] | None = None) -> Figure:
    """The absolute errors of the coefficient and of the state at some times."""
    indices, stored = _nearest(_with_truth(result), times), result.snapshots
    figure, axes = grid_of_maps(result, 2, len(indices), sharex=True, sharey=True)
    errors = {
        "q": abs(stored["parameter"][indices] - result.true_parameter),
        "u": abs(stored["state"][indices] - stored["true_state"][indices]),
    }
    for row, (name, values) in zip(axes, errors.items(), strict=True):
        for ax, index, error in zip(row, indices, values, strict=True):
            title = f"error of {name}, {moment(result, index)}"
            artist = paint(ax, result, error, title, state=name == "u", **error_scale(values))
        colour_bar(artist, row, f"|{name} - truth|")
    return _outer_labels(figure, axes)


def error_curves(results: Sequence[Result]) -> Figure:
    """The errors over time of several runs, such as one for each noise level."""
    figure = Figure((10, 3.8), layout="constrained")
    for ax, name in zip(figure.subplots(1, 2), ("parameter_error", "state_error"), strict=True):
        for result, text in zip(map(_with_truth, results), _names(results), strict=True):
            curve(ax, result, name, label=text)
        ax.set_ylabel(f"relative {CURVES[name]}")
    for number, best in enumerate({result.summary["best_parameter_error"] for result in results}):
        figure.axes[0].axhline(best, color="0.3", linestyle=":", label=None if number else "best approximation")
    figure.axes[0].legend(fontsize="small")
    return figure


def guess_and_result(results: Sequence[Result]) -> Figure:
    """The initial guess above the result, for each of several runs."""
    figure, axes = grid_of_maps(results[0], 2, len(results))
    scale = parameter_scale(results)
    guesses = [result.snapshots["parameter"][0] for result in results]
    wide = {"vmin": min(scale["vmin"], *map(np.min, guesses)), "vmax": max(scale["vmax"], *map(np.max, guesses))}
    for (top, bottom), result, guess, text in zip(axes.T, results, guesses, _names(results), strict=True):
        first = paint(top, result, guess, "initial guess" + (f" {guess[0]:.4g}" if np.ptp(guess) == 0 else ""), **wide)
        error = f"\nerror {result.summary['parameter_error']:.3f}" if "parameter_error" in result.summary else ""
        last = paint(
            bottom, result, result.parameter.values, f"result: {text}{error}", result.parameter.determinacy, **scale
        )
    colour_bar(first, axes[0], label(results[0], "q", "parameter"))
    colour_bar(last, axes[1], label(results[0], "q", "parameter"))
    return _outer_labels(figure, axes)


def _nearest(result: Result, times: Sequence[float] | None) -> list[int]:
    stored = result.snapshots[result.clock]
    wanted = (
        stored[0] + np.ptp(stored) * np.array([0, 0.02, 0.2, 1])
        if times is None
        else finite_array("times", times).ravel()
    )
    if not wanted.size or wanted.min() < stored[0] or wanted.max() > stored[-1] + 1e-9 * np.ptp(stored):
        raise InputError(f"the result runs from {stored[0]:g} to {stored[-1]:g}; choose times in between")
    return list(dict.fromkeys(abs(stored - wanted[:, None]).argmin(axis=1).tolist()))


def _with_truth(result: Result) -> Result:
    if result.true_parameter is None:
        raise InputError("errors can be drawn for benchmark runs only, since no other result holds the truth")
    return result


def _names(results: Sequence[Result]) -> list[str]:
    """Name each run by the settings in which the runs differ."""

    def words(settings: dict[str, Any]) -> list[str]:
        rest = [
            f"{key.replace('_', ' ')} {settings.get(key)}"
            for key in ("noise_model", "h", "dt", "initial_guess", "seed")
        ]
        noise = f"{100 * settings.get('noise', 0):g} % noise"
        return [
            settings.get("problem") or Path(settings["data"].get("path", "")).name.replace("$", r"\$"),
            settings["law"]["name"],
            noise,
            *(text.replace("$", r"\$") for text in rest),
        ]

    described = [words(result.settings) for result in results]
    varying = [len(set(column)) > 1 for column in zip(*described, strict=True)]
    return [", ".join(text for text, varies in zip(row, varying, strict=True) if varies) or row[0] for row in described]


def _outer_labels(figure: Figure, axes: Any) -> Figure:
    for ax in axes.flat:
        ax.label_outer()
    return figure
