"""Paint a mesh on matplotlib axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array

MOST_NAMES = 12  # that a legend has room for


def draw_mesh(ax: Any, points: Array, triangles: Array, boundaries: Mapping[str, Array]) -> None:
    """Each part of the boundary, given by its edges' vertices, gets a colour of its own."""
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
