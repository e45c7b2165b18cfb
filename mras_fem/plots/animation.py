"""The coefficient as it emerges, as a GIF."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ..io.files import PathName, atomically
from ..io.results.result import Result
from .panels import colour_bar, grid_of_maps, label, moment, paint, parameter_scale


def animate(result: Result, path: PathName) -> Path:
    """Write one picture for each snapshot, of the state beside the coefficient. Return the path."""
    stored, pictures = result.snapshots, []
    figure, ((left, right),) = grid_of_maps(result, 1, 2)
    figure.set_figwidth(figure.get_figwidth() + 1)
    canvas, scale = FigureCanvasAgg(figure), parameter_scale([result])
    for index, state in enumerate(stored["state"]):
        for artist in *left.collections, *right.collections, *left.lines, *right.lines:
            artist.remove()
        # A diffusing state often fades by orders of magnitude, so each picture has its own scale.
        spread = (state - state.min()) / (np.ptp(state) or 1.0)
        u = paint(left, result, spread, f"state, {moment(result, index)}", state=True, cmap="inferno", vmin=0, vmax=1)
        known = stored["determinacy"][index] if index else None
        q = paint(right, result, stored["parameter"][index], "estimate" if index else "initial guess", known, **scale)
        if not index:
            colour_bar(u, left, "u, from least to greatest")
            colour_bar(q, right, label(result, "q", "parameter"))
        canvas.draw()
        figure.set_layout_engine("none")  # so that nothing moves between pictures
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    durations = [600, *[150] * len(pictures)][: len(pictures) - 1] + [2000]
    with atomically(Path(path)) as partial:
        pictures[0].save(partial, "GIF", save_all=True, append_images=pictures[1:], duration=durations, loop=0)
    return Path(path)
