"""Whether the state's gradient is real.

A diffusivity is learnt from ∇u, and noise that has found its way into u has a gradient too. A frame z that u has not
seen yet tells them apart: c = ∫ ∇u · ∇z is positive where the gradient is real, and zero on average where it is noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csr_array

from ..arrays import Array
from ..mesh.partition import patches_of
from ..problems.problem import Problem

# The scores at which confidence begins, and is complete. On pure noise they scatter by 1.5, as neighbours share noise.
SIGNIFICANT = 4.5, 6.5


@dataclass(frozen=True)
class Agreement:
    """Of each triangle, shape (m,): the sum of c over the frames, and the variance of that sum."""

    total: Array
    variance: Array


class GradientTest:
    """Gathers the agreement, and pools it over patches, since one triangle alone has too little of it."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # Where the frames give the boundary values, u shares their noise, and would agree with it.
        inner = problem.inner_cells
        self._counts = inner if problem.boundary_values is None and inner.any() else np.ones(len(inner), bool)

    def start(self) -> Agreement:
        """No frames yet."""
        return Agreement(*np.zeros((2, len(self._counts))))

    def add(self, old: Agreement, u: Array, z: Array, retention: float = 1.0) -> Agreement:
        """With one more frame z, and the model's prediction u of it. The past counts with the share `retention`."""
        forms = self._problem.forms
        state = self._problem.space.gather(u)
        frame = self._problem.space.gather(z)
        slopes = forms.diffusion_vectors(state)
        c, own = forms.pair(slopes, frame), forms.pair(slopes, state)
        usable = self._counts & np.isfinite(c) & (own > 1e-12 * state[0] ** 2)  # what is less is round-off
        c, own = np.where(usable, c, 0), np.where(usable, own, 0)
        # Without noise, c would be `own`, or a share of it while the model is off. Its noise is the nearer gap.
        share = (c * own).sum() / ((own * own).sum() or 1.0)
        variance = np.minimum((c - share * own) ** 2, (c - own) ** 2) + (1e-3 * own) ** 2
        return Agreement(retention * old.total + c, retention**2 * old.variance + variance)

    def confidence(self, agreement: Agreement, untested: float = 0.0) -> Array:
        """From 0 to 1 on each triangle, shape (m,). It is `untested` where no frame has met a gradient of u."""
        total = agreement.total @ self._shapes
        variance = agreement.variance @ self._shapes**2
        score = np.divide(total, np.sqrt(variance), out=np.zeros(len(total)), where=variance > 0)
        return self._shapes**2 @ np.where(variance > 0, np.interp(score, SIGNIFICANT, (0, 1)), untested)

    @cached_property
    def _shapes(self) -> csr_array:
        return csr_array(block_diag([patches_of(self._problem.mesh).shapes] * self._problem.space.copies))
