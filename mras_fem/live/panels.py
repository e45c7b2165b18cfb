"""A picture of a run as plain arrays and text, and how it is drawn. It knows nothing of meshes or laws."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array


class Image(NamedTuple):
    """Values (rows, columns) over `extent`, (left, right, first row, last row). NaN is blank, and `grey` is grey."""

    title: str
    values: Array
    grey: Array
    extent: tuple[float, float, float, float]
    colours: str
    limits: tuple[float, float]


class Curves(NamedTuple):
    """Lines (x, y, matplotlib's format, label). `band` is the half width of a band round the first."""

    title: str
    x_label: str
    lines: Sequence[tuple[Array, Array, str, str]]
    band: Array | None = None
    limits: tuple[float, float] | None = None
    logarithmic: bool = False


class Scene(NamedTuple):
    """Four panels under a title. Images are in the unit `length`, and have their first row on top if `y_down`."""

    title: str
    panels: Sequence[Image | Curves]
    length: str | None
    y_down: bool


class Canvas:
    """Draws one scene after another on a matplotlib figure. The axes are kept, since making them takes longest."""

    def __init__(self, figure: Any) -> None:
        self._figure, self._kinds = figure, list[type]()

    def draw(self, scene: Scene) -> None:
        """Replace what is shown."""
        if (kinds := [type(panel) for panel in scene.panels]) != self._kinds:
            self._figure.clear()
            spacing = {"left": 0.09, "right": 0.91, "bottom": 0.08, "top": 0.86, "wspace": 0.45, "hspace": 0.42}
            self._kinds, self._axes = kinds, self._figure.subplots(2, 2, gridspec_kw=spacing).ravel()
            for ax in self._axes:
                _simplify(ax)
        self._figure.suptitle(textwrap.fill(scene.title, 100), parse_math=False, fontsize="medium")
        for ax, panel in zip(self._axes, scene.panels, strict=True):
            if isinstance(panel, Image):
                _draw_image(ax, panel, scene)
            else:
                _draw_curves(ax, panel)
            ax.set_title(panel.title, parse_math=False, fontsize="medium", y=1)


def _simplify(ax: Any) -> None:
    """Most of a picture's time goes into its ticks, and into finding room for the labels beside them."""
    ax.locator_params(nbins=4)
    ax.xaxis.set_label_coords(0.5, -0.15)
    ax.yaxis.set_label_coords(-0.22, 0.5)


def _draw_image(ax: Any, panel: Image, scene: Scene) -> None:
    if not ax.images:
        bar = ax.figure.colorbar(ax.imshow([[0.0]], origin="lower"), cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        _simplify(bar.ax)
    image = ax.images[0]
    image.set(cmap=panel.colours, clim=panel.limits, extent=panel.extent, interpolation="nearest")
    colours = image.to_rgba(np.ma.masked_invalid(panel.values), bytes=True)
    colours[panel.grey] = 204, 204, 204, 255
    image.set_data(colours)
    ax.set(xlim=panel.extent[:2], ylim=sorted(panel.extent[2:], reverse=scene.y_down))
    unit = f" ({scene.length})" if scene.length else ""
    ax.set_xlabel(f"x{unit}", parse_math=False)
    ax.set_ylabel(f"y{unit}", parse_math=False)


def _draw_curves(ax: Any, panel: Curves) -> None:
    for artist in *ax.lines, *ax.collections:
        artist.remove()
    for x, y, style, label in panel.lines:
        ax.plot(x, y, style, label=label, markersize=4)
    if (scale := "log" if panel.logarithmic else "linear") != ax.get_yscale():
        ax.set_yscale(scale)
        if panel.logarithmic:
            ax.yaxis.set_major_formatter("{x:g}")
            ax.minorticks_off()
    ax.relim()
    ax.autoscale()
    if panel.logarithmic:
        low, high = np.log10(ax.get_ylim())
        ax.set_yticks([float(f"{value:.2g}") for value in np.logspace(low, high, 9)[1::2]])
    if panel.limits:
        ax.set_ylim(panel.limits)
    if panel.band is not None:
        (x, y, *_), (low, high) = panel.lines[0], ax.set_ylim(ax.get_ylim())
        edges = np.clip([y - panel.band, y + panel.band], low, high)
        ax.fill_between(x, *edges, color="C0", alpha=0.25, linewidth=0)
    if any(label for *_, label in panel.lines):
        ax.legend(loc="upper right", fontsize="small")
    elif legend := ax.get_legend():
        legend.remove()
    ax.set_xlabel(panel.x_label, parse_math=False)
    ax.grid(True, alpha=0.3)
