"""Paint a mesh on matplotlib axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array

MOST_NAMES = 12  # that a legend has room for


def draw_mesh(ax: Any, points: Array, triangles: Array, boundaries: Mapping[str, Array]) -> None:
    """Each part of the boundary, given by its edges' vertices, gets a colour of its own."""
    if points.shape[1] == 3:
        _draw_surface(ax, points, triangles, boundaries)
        return
    is_line = points.shape[1] == 1
    if is_line:
        points = np.column_stack([points, 0 * points])
        ax.plot(*points[np.argsort(points[:, 0])].T, "|-", color="0.5")
        ax.set(xlabel="x", yticks=[])
    else:
        ax.triplot(*points.T, triangles, color="0.5", linewidth=min(0.8, 20 / np.sqrt(len(triangles))))
        ax.set(xlabel="x", ylabel="y", aspect="equal")
    parts = []
    for edges in boundaries.values():
        apart = np.pad(points[edges], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)  # NaN lifts the pen
        parts += ax.plot(*apart.reshape(-1, 2).T, "o" if is_line else "-", linewidth=2)
    if 0 < len(parts) <= MOST_NAMES:
        legend = ax.legend(parts, list(map(str, boundaries)), loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)


def _draw_surface(ax: Any, points: Array, faces: Array, boundaries: Mapping[str, Array]) -> None:
    """As seen from the front, the right and above. Nearer faces are painted over those behind them."""
    from matplotlib.collections import PolyCollection

    across, up, towards = (points @ np.array([[0.87, -0.21, 0.45], [0.5, 0.37, -0.78], [0, 0.9, 0.43]])).T
    named = {tuple(face): f"C{n}" for n, part in enumerate(boundaries.values()) for face in part.tolist()}
    faces = faces[np.argsort(towards[faces].mean(axis=1))]
    colours = [named.get(tuple(face), "0.9") for face in faces.tolist()]
    corners = np.stack([across[faces], up[faces]], axis=-1)
    ax.add_collection(PolyCollection(list(corners), facecolors=colours, edgecolors="0.2", linewidths=0.3))
    ax.set(aspect="equal", xticks=[], yticks=[])
    ax.autoscale()
    for number, name in enumerate(boundaries if len(boundaries) <= MOST_NAMES else ()):
        ax.text(1.02, 0.95 - 0.07 * number, name, color=f"C{number}", transform=ax.transAxes, parse_math=False)
