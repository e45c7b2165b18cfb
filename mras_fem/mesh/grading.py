"""A line whose pieces are short where something starts abruptly, and ever longer towards an end that is far away."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .mesh import Mesh

GROWTH = 0.3  # a piece is longer than the shortest by this share of its distance from there
FINEST = 0.003  # of the usual length
FAR = 1e4  # times the near part. Diffusion needs 1e8 times as long to get there, and it takes only 40 more pieces


def graded_line(ends: Array, near: Array, h: float, abrupt: Sequence[float], finest: float = FINEST) -> Mesh:
    """Between the `ends`, which may be infinite. The `near` part has pieces h long, and shorter ones at `abrupt`."""
    reach = FAR * (near[1] - near[0])
    start, end = max(ends[0], near[0] - reach), min(ends[1], near[1] + reach)
    distances = np.geomspace(finest * h / 10, end - start, 2000)
    x = np.add.outer([*near, *abrupt], np.r_[-distances, 0, distances]).ravel()
    x = np.unique(np.clip(np.r_[x, np.linspace(near[0], near[1], 1000)], start, end))

    lengths = h + GROWTH * abs(x - np.clip(x, near[0], near[1]))
    for point in abrupt:
        lengths = np.minimum(lengths, finest * h + GROWTH * abs(x - point))
    pieces = np.r_[0, np.cumsum(np.diff(x) * (1 / lengths[1:] + 1 / lengths[:-1]) / 2)]
    count = max(1, round(pieces[-1]))
    points = np.interp(np.linspace(0, pieces[-1], count + 1), pieces, x)

    mesh = Mesh(points[:, None], np.arange(count)[:, None] + [0, 1], {"left": [[0]], "right": [[count]]})
    return mesh.changed(near=(points[1:] > near[0]) & (points[:-1] < near[1]))
