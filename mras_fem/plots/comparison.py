"""What was seen beside what the model makes of it: pictures, profiles along a line, or each sensor in time.

Each kind of comparison says how wide it is, in inches, and then draws itself on axes that `place` makes for it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..io.results.result import Result
from ..numerals import with_error
from .panels import colour_bar, label, paint

ROWS, ROW_GAP = 3, 0.9  # of the whole figure
CURVE_WIDTH = 5.5  # inches
MOST_PROFILES = 6  # more could not be told apart
Place = Callable[[float, float, float, float], Any]  # left, bottom, width and height in inches -> axes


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
        count = self._data.shape[2]
        # A species that was never seen is shown too, at the last time.
        self._columns = [(t, s) for s in range(len(self._species)) for t in range(len(self._times))]
        self._columns = (
            self._columns if len(self._species) == 1 else self._columns[len(self._times) - 1 :: len(self._times)]
        )
        self._across = int(np.ceil(np.sqrt(count))) if count > 8 else 1
        if result.mesh.dimension == 1 and (self._positions is None or count > len(self._times)):
            self.draw, self.width = self._profiles, CURVE_WIDTH
        elif self._positions is not None:
            self.draw = self._series
            self.width = max(CURVE_WIDTH, 1.3 * self._across)
        else:
            self._gap = 0.35 if len(self._species) == 1 else 1.9
            self.draw = self._pictures
            self.width = len(self._columns) * (width + self._gap) + 1 - self._gap

    def _pictures(self, place: Place) -> None:
        (width, height), residual = self._panel, self._data - self._model
        for column, (t, s) in enumerate(self._columns):
            both = np.concatenate([self._data[:, s], self._model[:, s]])
            low, high = np.nanquantile(both, [0.001, 0.999])
            limit = np.quantile(abs(np.nan_to_num(residual[:, s])), 0.998) or 1.0
            common = {"cmap": "inferno", "vmin": low, "vmax": high}
            signed = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
            rows = ("data", self._data, common), ("model", self._model, common), ("data - model", residual, signed)
            for row, (name, values, style) in enumerate(rows):
                ax = place(column * (width + self._gap), (ROWS - 1 - row) * (height + ROW_GAP), width, height)
                artist = paint(
                    ax, self._result, values[t, s], f"{name}, {self._when(t)}", state=True, detail=1, **style
                )
                if column and len(self._species) == 1:
                    ax.set_ylabel("")
                    ax.tick_params(labelleft=False)
                if t == len(self._times) - 1:
                    colour_bar(artist, ax, self._species[s])

    def _profiles(self, place: Place) -> None:
        x = (self._result.state.parts[0].space.nodes if self._positions is None else self._positions)[:, 0]
        order = np.argsort(x)
        step = (self._height + ROW_GAP) / (len(self._species) + 1)
        shown = np.unique(np.linspace(0, len(self._times) - 1, MOST_PROFILES).round().astype(int))
        *axes, below = (
            place(0, self._height + ROW_GAP - n * step, self.width, step - ROW_GAP)
            for n in range(1, len(self._species) + 2)
        )
        for s, ax in enumerate(axes):
            for n, t in enumerate(shown):
                ax.plot(x, self._data[t, s], ".", color=f"C{n}", markersize=4)
                ax.plot(x[order], self._model[t, s, order], color=f"C{n}", label=self._when(t).replace("$", r"\$"))
                below.plot(x[order], (self._data - self._model)[t, s, order], color=f"C{n}", linewidth=0.7)
            ax.set_ylabel(self._species[s])
        axes[0].set_title("data (dots) and model (lines)", fontsize="medium")
        axes[0].legend(fontsize="x-small", ncols=2)
        below.set_title("data - model", fontsize="medium")
        for ax in *axes, below:
            ax.set_xlabel(label(self._result, "x", "length"), parse_math=False)
            ax.grid(True, alpha=0.3)

    def _series(self, place: Place) -> None:
        names, across = self._result.evidence["names"], self._across
        down, left = -(-len(names) // across), None
        width, height = self.width / across, self._height / down
        for n, name in enumerate(names):
            row, column = divmod(n, across)
            ax = place(column * width, (down - 1 - row) * height, width - 0.08, height - 0.25)
            for s, species in enumerate(self._species):
                dots = 4 if len(self._times) < 100 else 1
                ax.plot(self._times, self._data[:, s, n], ".", color=f"C{s}", markersize=dots, label=f"{species}, data")
                colour = "black" if len(self._species) == 1 else f"C{s}"
                ax.plot(self._times, self._model[:, s, n], color=colour, linewidth=0.8, label=f"{species}, model")
            offset = self._result.estimates.get(f"offset_{name}")
            title = f"{name} at {_point(self._positions, n)}" + (f", offset {with_error(*offset)}" if offset else "")
            ax.set_title(title, fontsize="small" if across == 1 else "xx-small", pad=2, parse_math=False)
            ax.tick_params(labelbottom=n + across >= len(names), labelleft=not column, labelsize="x-small")
            if across > 1:
                left = left or ax
                ax.sharey(left)
            if n + across >= len(names):
                ax.set_xlabel(label(self._result, "t", "time"), parse_math=False)
            if not n:
                ax.legend(fontsize="xx-small", ncols=2 if across == 1 else 1)

    def _when(self, t: int) -> str:
        return f"t = {self._times[t]:.4g} {self._result.settings['units']['time'] or ''}".strip()


def _point(positions: Array | None, n: int) -> str:
    return "" if positions is None else ", ".join(f"{value:.3g}" for value in positions[n].round(12))
