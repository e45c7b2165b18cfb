"""What was seen beside what the model makes of it: pictures, profiles along a line, or each sensor in time.

Each kind of comparison says how wide it is, in inches, and then draws itself on axes that `place` makes for it.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..io.results.result import Result
from .panels import colour_bar, label, paint
from .series import OUTLIER, Place, across, draw_series, mark_outliers

ROWS, ROW_GAP = 3, 0.9  # of the whole figure
CURVE_WIDTH = 5.5  # inches
MOST_PROFILES = 6  # more could not be told apart
MOST_SERIES = 36  # more sensors are drawn as profiles, or as pictures of dots
PICTURES = 0.15, 0.45, 1.0  # the frames that are shown as pictures, as shares of the recording


class Comparison:
    """The left part of a recording's figure, beside panels of a given size."""

    def __init__(self, result: Result, width: float, height: float) -> None:
        self._result = result
        self._panel = (width, height)
        self._species = result.state.space.species
        self._times = result.evidence["time"]
        self._height = ROWS * (height + ROW_GAP) - ROW_GAP
        shape = len(self._times), len(self._species), -1
        self._data, self._model = (result.evidence[name].reshape(shape) for name in ("data", "model"))
        self._positions = result.evidence.get("positions")
        self._aside = result.evidence.get("set_aside", np.zeros(self._data.shape, bool)).reshape(shape)
        # A species that is held in place is only a part of what the first one's readings show.
        moving = int(result.evidence.get("moving", len(self._species)))
        self._data, self._model, self._aside = (one[:, :moving] for one in (self._data, self._model, self._aside))
        self._species = self._species[:moving]
        count, last = self._data.shape[2], len(self._times) - 1
        has_few_sensors = self._positions is not None and count <= MOST_SERIES
        if result.mesh.dimension == 1 and (not has_few_sensors or count > len(self._times)):
            self.draw, self.width = self._profiles, CURVE_WIDTH
        elif has_few_sensors:
            self.draw, self.width = self._series, max(CURVE_WIDTH, 1.3 * across(count))
        else:
            shown = range(last + 1) if self._positions is None else sorted({round(s * last) for s in PICTURES})
            # Several species are each shown at the last time, also one that was never seen.
            self._columns = [(t, 0) for t in shown]
            if len(self._species) > 1:
                self._columns = [(last, s) for s in range(len(self._species))]
            self._gap = 0.35 if len(self._species) == 1 else 1.9
            self.draw = self._pictures
            self.width = len(self._columns) * (width + self._gap) + 1 - self._gap

    def _pictures(self, place: Place) -> None:
        (width, height), residual = self._panel, self._data - self._model
        kept = np.where(self._aside, np.nan, self._data)
        for column, (t, s) in enumerate(self._columns):
            both = np.concatenate([kept[:, s], self._model[:, s]])
            low, high = np.nanquantile(both, [0.001, 0.999])
            limit = np.quantile(abs(np.nan_to_num(kept - self._model)[:, s]), 0.998) or 1.0
            common = {"cmap": "inferno", "vmin": low, "vmax": high}
            signed = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
            rows = ("data", self._data, common), ("model", self._model, common), ("data - model", residual, signed)
            for row, (name, values, style) in enumerate(rows):
                ax = place(column * (width + self._gap), (ROWS - 1 - row) * (height + ROW_GAP), width, height)
                artist = self._paint(ax, values[t, s], f"{name}, {self._when(t)}", style)
                if not row and self._aside[t, s].any():
                    marks = OUTLIER | {"markersize": 2, "markeredgewidth": 0.5, "color": "cyan"}
                    ax.plot(
                        *self._places[self._aside[t, s]].T[:2], label="set aside", scalex=False, scaley=False, **marks
                    )
                    ax.legend(fontsize="xx-small", loc="lower right")
                if column and len(self._species) == 1:
                    ax.set_ylabel("")
                    ax.tick_params(labelleft=False)
                if t == len(self._times) - 1:
                    colour_bar(artist, ax, self._species[s])

    def _paint(self, ax: Any, values: Array, title: str, style: dict[str, Any]) -> Any:
        """A frame, or a dot for each sensor on an empty domain."""
        if self._positions is None:
            return paint(ax, self._result, values, title, state=True, detail=1, **style)
        height: dict[str, Any] = {"z": self._positions[:, 2].mean()} if self._result.mesh.dimension == 3 else {}
        paint(ax, self._result, np.full(len(self._result.mesh.areas), np.nan), title, **style, **height)
        area = 72**2 * self._panel[0] * self._panel[1] / len(values)  # in square points
        return ax.scatter(*self._positions.T[:2], area, values, linewidths=0, **style)

    @property
    def _places(self) -> Array:
        return self._result.state.parts[0].space.nodes if self._positions is None else self._positions

    def _profiles(self, place: Place) -> None:
        x, kept = self._places[:, 0], np.where(self._aside, np.nan, self._data)
        order = np.argsort(x)
        step = (self._height + ROW_GAP) / (len(self._species) + 1)
        shown = np.unique(np.linspace(0, len(self._times) - 1, MOST_PROFILES).round().astype(int))
        *axes, below = (
            place(0, self._height + ROW_GAP - n * step, self.width, step - ROW_GAP)
            for n in range(1, len(self._species) + 2)
        )
        for s, ax in enumerate(axes):
            for n, t in enumerate(shown):
                ax.plot(x, kept[t, s], ".", color=f"C{n}", markersize=4)
                ax.plot(x[order], self._model[t, s, order], color=f"C{n}", label=self._when(t).replace("$", r"\$"))
                below.plot(x[order], (kept - self._model)[t, s, order], color=f"C{n}", linewidth=0.7)
            aside = self._aside[:, s]
            mark_outliers(ax, x[np.nonzero(aside)[1]], self._data[:, s][aside])
            ax.set_ylabel(self._species[s])
        axes[0].set_title("data (dots) and model (lines)", fontsize="medium")
        axes[0].legend(fontsize="x-small", ncols=2)
        below.set_title("data - model", fontsize="medium")
        for ax in *axes, below:
            ax.set_xlabel(label(self._result, "x", "length"), parse_math=False)
            ax.grid(True, alpha=0.3)

    def _series(self, place: Place) -> None:
        draw_series(self._result, self._data, self._model, self._aside, place, self.width, self._height)

    def _when(self, t: int) -> str:
        return f"t = {self._times[t]:.4g} {self._result.settings['units']['time'] or ''}".strip()
