"""The one figure that every run leaves."""

import numpy as np

from ..assembly.drawing import DETERMINED
from ..io.results.result import Result
from .evidence import evidence_figure
from .figure import Figure
from .panels import CURVES, colour_bar, curve, error_scale, label, map_size, paint, parameter_scale


def summary(result: Result) -> Figure:
    """For a recording, the frames beside the model, and every unknown with its error bar.

    Otherwise the estimate; the truth and the error if they are known, else the state and the determinacy; and the
    history.
    """
    if "time" in result.evidence:
        return evidence_figure(result)
    # Every run draws this figure, and an automatic layout would take longer than a small run. Lengths are in inches.
    width, height = map_size(result)
    figure = Figure((2 * width + 4.4, 2 * height + 2.1), layout="none")  # type: ignore[arg-type]
    cells = [(0.9 + column * (width + 2.2), 1.5 + height - row * (height + 0.9)) for row in (0, 1) for column in (0, 1)]
    inches = np.tile(figure.get_size_inches(), 2)
    first, second, third, last = (figure.add_axes(tuple((*corner, width, height) / inches)) for corner in cells)
    q = result.parameter.values
    determinacy = result.parameter.determinacy
    truth = result.true_parameter
    scale = parameter_scale([result])
    greyed = determinacy is not None and (determinacy < DETERMINED).any()
    name = label(result, "q", "parameter")
    title = f"estimate: {result.summary['parameter']:.4g}" if "parameter" in result.summary else "estimate"
    colour_bar(
        paint(first, result, q, title + (" (grey: undetermined)" if greyed else ""), determinacy, **scale), first, name
    )
    if truth is not None:
        colour_bar(paint(second, result, truth, "truth (triangle means)", **scale), second, name)
        colour_bar(paint(third, result, abs(q - truth), "error", **error_scale(abs(q - truth))), third, "|q - truth|")
    else:
        state = paint(second, result, result.state.values, "the model's last state", state=True, cmap="inferno")
        colour_bar(state, second, "u")
        known = np.ones(len(q)) if determinacy is None else determinacy
        colour_bar(paint(third, result, known, "determinacy", cmap="cividis", vmin=0, vmax=1), third, "0 (none) to 1")

    for number, (key, text) in enumerate(CURVES.items()):
        if key in result.history:
            curve(last, result, key, label=text, color=f"C{number}", linestyle="--" if key == "misfit" else "-")
    if "best_parameter_error" in result.summary:
        last.axhline(result.summary["best_parameter_error"], color="C0", linestyle=":", label="best approximation")
    last.set_ylabel("relative L² norm")
    last.legend(fontsize="small")
    if result.summary.get("diverged"):
        figure.suptitle("The run diverged. This is its last good frame.")
    return figure
