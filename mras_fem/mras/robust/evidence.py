"""What a window of frames says about q.

If q is off by δq, the parallel model's error e settles where (μ + r_u - k Δ) e = -f_q(q, u) δq. So the left side,
smoothed by S and paired with the regressor f_q(q, u), points from q towards the truth:

    G = Π[f_q(q, u)* S (μ + r_u - k Δ) e] ≈ -E δq,        E = k_q² Π|∇u|² / L² + Π r_q².

The regressor comes from the model's state, never from the data. Noise therefore enters G linearly and averages out.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...instruments.missing import fill_missing
from ...mesh.geometry import extent
from ...problems.operator import Operator
from ...problems.problem import Problem
from ...solvers.solver import SolverOptions
from ..safeguards import natural_size
from ..smoothing import Smoother
from .window import Window

FINE = 0.8  # a smoothing length, in sides of a square with a triangle's mean area
COARSE = 0.2  # a smoothing length, in diagonals of the domain


class Evidence(NamedTuple):
    """What one window says. The arrays have shape (m,)."""

    gradient: Array  # G
    noise: Array  # a sample of the noise in G
    excitation: Array  # E
    scaling_response: Array  # how G falls when the diffusivity doubles everywhere
    state: Array  # about Π u
    frames: int
    nudging: float  # μ


class EvidenceReader:
    """Turns windows into evidence. S smooths twice: over a fraction of a triangle, and over the length L.

    For a reaction L is as short. A diffusivity enters under two derivatives, and a long L undoes them, so that fine
    and coarse errors in q shrink at the same rate.
    """

    def __init__(self, problem: Problem, options: SolverOptions) -> None:
        self._problem, fine = problem, FINE * problem.mesh.spacing
        self._length = COARSE * extent(problem.mesh.points) if problem.model.in_diffusivity else fine
        self._first = Smoother(problem, fine, options)
        self._second = self._first if self._length == fine else Smoother(problem, self._length, options)

    def __call__(self, window: Window, q: Array, nudging: float) -> Evidence:
        """The evidence of a window in which the model ran with q and was nudged at the rate μ."""
        model = self._problem.model
        forms = self._problem.forms
        space = self._problem.space
        f = Operator(self._problem, window.state / window.frames)
        seen = window.frames - window.missed
        regressor = f.derivative(q)
        k = model.k(q)
        damping = nudging + model.r_u(q, f.at_points)
        visible = space.gather(np.minimum(seen, 1))
        weight = visible.mean(axis=0) / forms.areas

        def pull_back(residual: Array) -> Array:
            smoothed = self._second(forms.field_moments(self._first(residual * visible.any(axis=0))))
            return weight * forms.pair(regressor, smoothed)

        def gradient(total: Array) -> Array:
            e = Operator(self._problem, fill_missing(space, total / seen))
            return pull_back(forms.diffusion_moments(e.local, k, forms.moments(damping * e.at_points)))

        scaling_response = pull_back(natural_size(model, q) * regressor) if model.in_diffusivity else 0 * q
        steepness = np.maximum(forms.pair(forms.diffusion_moments(f.local), f.local), 0)
        sensitivity = forms.areas * forms.means(model.r_q(q, f.at_points) ** 2)
        excitation = weight * (model.k_q(q) ** 2 * steepness / self._length**2 + sensitivity)
        return Evidence(
            gradient(window.error),
            gradient(window.probe),
            excitation,
            scaling_response,
            f.local.mean(axis=0),
            window.frames,
            nudging,
        )
