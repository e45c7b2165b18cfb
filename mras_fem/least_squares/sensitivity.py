"""The filtered regressor S = ∂u/∂θ, which obeys S_t + f_u S = -f_θ.

The estimate is consistent with any regressor that is correlated with the true one, so S may be rough. It lives in a
space of low order, has single precision, and takes far fewer steps than u.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..problems.dynamics import Dynamics
from ..problems.stepper import GAMMA, Step
from .columns import SingleFactor, SingleMatrix, mix
from .coordinates import Coordinates, Layout
from .linearisation import growth_rate, regressor
from .rough import RoughSpace
from .verdict import CANDIDATES, candidate_regressors


class Sensitivity:
    """Steps S (n, p + c), in units of the frames' amplitude. The last c columns are of terms that the model lacks."""

    def __init__(self, rough: RoughSpace, coordinates: Coordinates, layout: Layout, theta: Array) -> None:
        self._rough, self._coordinates, self._layout = rough, coordinates, layout
        self.dynamics = Dynamics(coordinates.problem, coordinates.named(theta))
        self._slopes = coordinates.slopes(theta)
        # The equation is divided by a typical storage, which keeps the entries near 1 for single precision.
        self._M, self._storage = rough.mass, float(np.median(self.dynamics.storage))
        if coordinates.problem.storing:
            self._M = rough.restrict(self.dynamics.mass_in(rough.gradients.forms)) / self._storage
        self._mass, self._tau = SingleMatrix(self._M), 0.0

    def start(self) -> Array:
        """Zero."""
        return np.zeros((len(self._rough.nodes), self._layout.size + len(CANDIDATES)), "f4")

    def step(
        self,
        S: Array,
        t0: float,
        t1: float,
        path: Step,
        confidence: Array,
        order: int,
        more: tuple[Array, Array] | None,
    ) -> tuple[Array, float]:
        """S at t1, and the fastest rate at which errors grow. `path` holds the state at t1 and its mean since t0.

        The stages are those of the state's stepper. The first takes the state that makes their mean the path's.
        `more` are some columns, and further loads that stand beside f_θ in those.
        """
        rough, tau = self._rough, (t1 - t0) * (GAMMA if order == 2 else 1)
        if not (self.dynamics.is_linear and abs(tau - self._tau) < 1e-9 * tau):  # else the last factor serves
            jacobian = self.dynamics.operator(path.mean, (t0 + t1) / 2).jacobian(self.dynamics.values, rough.gradients)
            self._growth = growth_rate(self.dynamics, path.mean, (t0 + t1) / 2)
            self._factor = SingleFactor(self._M + tau / self._storage * rough.restrict(jacobian))
            self._tau = tau

        def stage(start: Array, u: Array, t: float) -> Array:
            """(M + τ f_u) S' = M start - τ f_θ(u)."""
            loads, factor = self._mass @ start, -tau / self._storage / self._coordinates.scales.amplitude
            self._add_regressors(loads, u, t, confidence, factor)
            if more:
                loads[:, more[0]] += factor * more[1]
            return self._factor.solve(loads)

        if order == 2:
            inner = stage(S, (path.mean - GAMMA * path.end) / (1 - GAMMA), t0 + tau)
            S = mix((1 - GAMMA) / GAMMA, inner, 2 - 1 / GAMMA, S)  # S + (1 - γ) / γ (inner - S)
        return stage(S, path.end, t1), self._growth

    def _add_regressors(self, loads: Array, u: Array, t: float, confidence: Array, factor: float) -> None:
        coordinates = self._coordinates
        layout = self._layout
        tiled = self._rough.space.tiled
        rate = None if coordinates.problem.in_storage.isdisjoint(coordinates.names) else self._rate(u, t)
        for name, groups, columns, slope in zip(
            coordinates.names, layout.groups, layout.columns, self._slopes, strict=True
        ):
            if name not in coordinates.problem.in_equation:
                continue
            vectors = regressor(self.dynamics, name, u, t, rate, confidence, slope.min())
            if groups.bells is None:
                self._rough.add_loads(loads, tiled(columns), vectors, factor * tiled(slope))
            else:
                shares = tiled(groups.bells.T).T * factor * groups.mean(slope)
                loads[:, columns.min() : columns.max() + 1] += self._rough.loads_by_triangle(vectors) @ shares
        problem = coordinates.problem
        k = problem.forms.means(self.dynamics.diffusivity(u, t))
        candidates = candidate_regressors(problem, problem.space.gather(u), k, confidence, coordinates.scales)
        # The S of an older checkpoint has fewer columns.
        for column, vectors in zip(range(layout.size, loads.shape[1]), candidates, strict=False):
            self._rough.add_loads(loads, np.full(len(confidence), column), vectors, factor + 0 * confidence)

    def _rate(self, u: Array, t: float) -> Array:
        """u_t, as the equation has it."""
        free, rate = self.dynamics.problem.free, np.zeros(len(u))
        rate[free] = -self._inverse_mass(self.dynamics.load(u, t)[free])
        return rate

    @cached_property
    def _inverse_mass(self) -> Callable[[Array], Array]:
        free = self.dynamics.problem.free
        return splu(self.dynamics.mass[free][:, free].tocsc()).solve
