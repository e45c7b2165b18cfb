"""Measurement noise for synthetic frames."""

import json
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.sampling import nodal_values
from ..errors import InputError
from ..problems.problem import Problem
from ..validation import non_negative, one_of, whole
from .grid import PixelGrid

NOISE_MODELS = ("white", "smooth")
SMOOTH_POINTS = 20  # along a side, as in the code of the article's authors


def check_level(level: float) -> float:
    """A noise level is a fraction of the signal. A value such as 5 is surely meant as per cent."""
    if non_negative("the noise level", level) > 1:
        raise InputError(
            f"the noise level is a fraction of the signal, at most 1; for {level:g} % write {level / 100:g}"
        )
    return float(level)


class Noise:
    """Adds fresh noise to each frame u, scaled so that ‖z - u‖ = level · ‖u‖ in L².

    `white` is N(0, 1) at each node. `smooth` is U(-1, 1) on a 20 x 20 grid over the bounding box, joined bilinearly.
    """

    def __init__(self, problem: Problem, level: float, model: str = "white", seed: int = 0) -> None:
        self._forms, self._level = problem.forms, check_level(level)
        self._generator = np.random.default_rng(whole("seed", seed, 0))
        self._from_grid = None
        if one_of("the noise model", model, NOISE_MODELS) == "smooth":
            nodes = problem.space.nodes[:, [0, -1]]  # a line lies along the diagonal
            grid = PixelGrid(*np.linspace(nodes.min(axis=0), nodes.max(axis=0), SMOOTH_POINTS).T)
            self._from_grid = grid.interpolation_matrix(*nodes.T)

    def __call__(self, frame: Any) -> Any:
        """The noisy nodal values z, shape (size,), of a Field, a function of (x, y) or nodal values.

        Species add a last axis.
        """
        u = nodal_values("the frame", self._forms.space, frame)
        if self._level == 0:
            return self._by_node(u)
        if self._from_grid is None:
            noise = self._generator.standard_normal(len(u))
        else:
            noise = self._from_grid @ self._generator.uniform(-1, 1, SMOOTH_POINTS**2)
        return self._by_node(u + self._level * self._forms.norm(u) / self._forms.norm(noise) * noise)

    def checkpoint(self) -> str:
        """The state of the random numbers."""
        return json.dumps(self._generator.bit_generator.state)

    def restore(self, checkpoint: str) -> None:
        """Continue from a checkpoint."""
        self._generator.bit_generator.state = json.loads(checkpoint)

    def _by_node(self, z: Array) -> Array:
        return z if (copies := self._forms.space.copies) == 1 else z.reshape(copies, -1).T
