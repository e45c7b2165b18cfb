"""How fine a mesh the pictures themselves need, whatever the unknowns are."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..mesh.generation import TYPICAL_AREA
from ..problems.problem import Problem
from .grid import PixelGrid
from .projection import ImageProjector

LOST = 0.002  # of the pictures' range: the detail that a mesh may lose
SIGNIFICANT = 3.0  # standard deviations
PAIRS = 12  # of frames in a row that are looked at, most of them early, when there is most detail


def lengths_for_frames(images: Iterable[Array], count: int, grid: PixelGrid, problem: Problem) -> Array:
    """For each triangle, (m,), the edge length at which the state could show the images; 0 where one is missing.

    What the projection loses of a picture, d, is detail and noise. Noise is fresh in each frame, so the product d d' of
    two frames in a row keeps only the detail. Elements of order n lose detail in proportion to h^(n + 1).
    """
    projector, mesh = ImageProjector(grid, problem), problem.mesh
    wanted = set(np.geomspace(1, count - 1, PAIRS).round().astype(int).tolist())
    products, spread = [], 0.0
    for number, pair in enumerate(pairwise(images), 1):
        if number in wanted:
            (triangles, before), (_, after) = map(projector.losses, pair)
            products.append(before * after)
            spread = max(spread, np.nanmax(pair) - np.nanmin(pair))
    sums = np.sum(products, axis=0), np.sum(np.square(products), axis=0), None
    total, variance, cells = (np.bincount(triangles, values, len(mesh.areas)) for values in sums)
    detail = np.sqrt(np.maximum(total - SIGNIFICANT * np.sqrt(variance), 0) / (len(wanted) * np.maximum(cells, 1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        shrink = (LOST * spread / detail) ** (1 / (problem.space.order + 1))
    return np.nan_to_num(shrink, posinf=np.inf) * np.sqrt(mesh.areas / TYPICAL_AREA)
