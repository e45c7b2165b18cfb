"""A contact sheet: how a recording looks once it has been read."""

from typing import Any

import numpy as np

from ..assembly.drawing import draw
from ..assembly.sampling import nodal_values
from ..assembly.space import Space
from ..io.recording import Recording
from .figure import Figure

ROWS, COLUMNS = 3, 4
PIXELS = 400  # along a side at most; finer pictures are thinned


def contact_sheet(recording: Recording) -> Figure:
    """Up to twelve frames on one colour scale that a hot pixel does not stretch, or each sensor's readings.

    Of several species, it shows the first.
    """
    length, time = (f" ({unit})" if (unit := recording.units.get(kind)) else "" for kind in ("length", "time"))
    if recording.sensors:
        ax = (figure := Figure((9, 5), layout="constrained")).subplots()
        readings = np.array([z for _, z in recording]).reshape(len(recording), len(recording.sensors), -1)[..., 0]
        lines = ax.plot(recording.times, readings, marker="." if len(recording) < 100 else "")
        ax.set_xlabel(f"t{time}", parse_math=False)
        if len(lines) <= 16:
            names = [name.replace("$", r"\$") for name in recording.sensors.names]
            figure.legend(lines, names, loc="outside right upper")
        return figure
    numbers = set(np.linspace(0, len(recording) - 1, ROWS * COLUMNS).round().astype(int).tolist())
    grid = recording.grid
    step = 1 + max(recording.grid.shape if recording.grid else [0]) // PIXELS
    chosen = ((t, recording.picture(z)) for n, (t, z) in enumerate(recording) if n in numbers)
    shown = [(t, z[::step, ::step].copy() if grid else z) for t, z in chosen]
    shown = [(t, z[..., 0] if z.ndim > (2 if grid else 1) else z) for t, z in shown]
    rows = -(-len(shown) // COLUMNS)
    figure = Figure((3 * COLUMNS + 1, 2.7 * rows + 0.3), layout="constrained")
    axes = figure.subplots(rows, COLUMNS, squeeze=False, sharex=True, sharey=True)
    style: dict[str, Any] = dict(
        zip(("vmin", "vmax"), np.nanquantile([z for _, z in shown], [1e-4, 1 - 1e-4]), strict=True), cmap="inferno"
    )
    for ax, (t, z) in zip(axes.flat, shown, strict=False):
        if grid:
            artist = ax.pcolormesh(grid.x[::step], grid.y[::step], z, rasterized=True, **style)
            ax.set(aspect="equal")
            ax.yaxis.set_inverted(recording.y_down)
        elif recording.mesh:
            artist = draw(ax, space := Space(recording.mesh, 1), nodal_values("a frame", space, z), **style)
        ax.set_title(f"t = {t:.5g}{time}", fontsize="medium", parse_math=False)
        ax.set_xlabel(f"x{length}", parse_math=False)
        ax.set_ylabel(f"y{length}", parse_math=False)
        ax.label_outer()
    for ax in axes.flat[len(shown) :]:
        ax.set_visible(False)
    if hasattr(artist, "get_clim"):
        figure.colorbar(artist, ax=axes, aspect=30)
    return figure
