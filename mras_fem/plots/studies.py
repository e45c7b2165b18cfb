"""One of the article's studies: the error against the noise."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from .figure import Figure
from .panels import logarithmic


def study_plot(rows: Sequence[Mapping[str, Any]], varied: str) -> Figure:
    """A column of panels for each problem, and a row for each law and for the article. A gap is a run that diverged."""
    problems, laws = (list(dict.fromkeys(row[key] for row in rows)) for key in ("problem", "law"))
    figure = Figure((3.2 * len(problems) + 0.6, 2.4 * (len(laws) + 1) + 0.4), layout="constrained")
    axes = figure.subplots(len(laws) + 1, len(problems), squeeze=False, sharex=True, sharey="col")
    for column, problem in zip(axes.T, problems, strict=True):
        for ax, source in zip(column, [*laws, "article"], strict=True):
            law, key = (laws[0], "article_parameter_error") if source == "article" else (source, "parameter_error")
            chosen = [row for row in rows if (row["problem"], row["law"]) == (problem, law)]
            for number, value in enumerate(dict.fromkeys(row["value"] for row in chosen)):
                line = [row for row in chosen if row["value"] == value]
                errors = np.array([row[key] for row in line], float)
                ax.plot([100 * row["noise"] for row in line], errors, f"C{number}o-", label=f"{varied} = {value:g}")
                ax.axhline(line[0]["best_parameter_error"], color=f"C{number}", linestyle=":")
            ax.set(title=f"{problem}, {source}", xlabel="noise (%)", ylabel="parameter error")
            ax.grid(True, alpha=0.3)
        for ax in column:
            logarithmic(ax)
        lines = [*column[0].get_legend_handles_labels()[0], Line2D([], [], c="0.3", ls=":", label="best approximation")]
        column[0].legend(handles=lines, fontsize="x-small")
    return figure
