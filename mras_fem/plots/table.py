"""The table of many recordings: each estimate with its error bar, file by file."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from .figure import Figure

NAMED = 60  # files: of more, only some are named on the axis
LONGEST_NAME = 40  # letters
STYLES = {
    "ok": {"color": "C0", "marker": "o", "label": "estimate ± 2 sd"},
    "warning": {"color": "C1", "marker": "o", "markerfacecolor": "white", "label": "with a warning"},
}


def table_plot(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """A panel for each unknown, and a line in it for each row of `identify_each`. Units are never mixed in a panel."""
    names = [name for name in rows[0] if f"{name}_sd" in rows[0]]
    panels = dict.fromkeys((name, row.get(f"{name}_unit")) for name in names for row in rows if row[name] is not None)
    count, places = max(len(panels), 1), np.arange(len(rows))
    figure = Figure((2.6 + 2.8 * count, 1.6 + 0.18 * min(len(rows), NAMED)), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False, sharey=True)[0]
    for ax, (name, unit) in zip(axes, panels, strict=False):
        values, sds = (np.array([row[key] for row in rows], float) for key in (name, f"{name}_sd"))
        for status, style in STYLES.items():
            shown = np.array([(row["status"], row.get(f"{name}_unit")) == (status, unit) for row in rows])
            if shown.any():
                ax.errorbar(values[shown], places[shown], xerr=2 * sds[shown], linestyle="", markersize=4, **style)
        ax.set_xlabel(f"{name} ({unit})" if unit else name, parse_math=False)
        ax.locator_params(axis="x", nbins=4)
        ax.grid(True, alpha=0.3)
    for ax in axes:
        for place in places[[row["status"] == "failed" for row in rows]]:
            ax.axhline(place, color="C3", linestyle=":")
    named = places[:: -(-len(rows) // NAMED)]
    axes[0].set_yticks(named, np.array(_short_names(rows), object)[named], fontsize="small", parse_math=False)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    keys = [Line2D([], [], **style) for style in STYLES.values()]  # type: ignore[arg-type]
    keys.append(Line2D([], [], color="C3", linestyle=":", label="failed"))
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return figure


def _short_names(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Without the folder that all share."""
    files = [row["file"].rstrip(os.sep) for row in rows]
    names = [file[os.path.commonprefix(files).rfind(os.sep) + 1 :] for file in files]
    return [name if len(name) <= LONGEST_NAME else "…" + name[1 - LONGEST_NAME :] for name in names]
