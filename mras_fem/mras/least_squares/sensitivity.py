"""The filtered regressor S = ∂u/∂θ, which obeys S_t + f_u S = -f_θ.

The estimate is consistent with any regressor that is correlated with the true one, so S may be rough. It lives in a
space of low order, has single precision, and takes far fewer steps than u.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from ...arrays import Array
from ...assembly.forms import Forms
from ...assembly.gradients import Gradients
from ...assembly.space import Space
from ...problems.dynamics import Dynamics
from ...problems.problem import Problem
from ...problems.stepper import GAMMA, Step
from ...solvers.columns import SingleFactor, SingleMatrix
from ...solvers.preconditioners import NO_PIVOTING, elimination_order
from .coordinates import Coordinates, Layout
from .verdict import CANDIDATES, candidate_regressors

MOST_NODES = 1000  # the order of S is the highest that stays below this, and at least 1


class RoughSpace:
    """The n free nodes of a space of low order on the problem's mesh, numbered for elimination.

    Attributes
    ----------
    to_state : (size, n) P, which writes its members as states
    mass : (n, n) M
    whiten : R with Rᵀ R = M, so that ‖R v‖ is the L² norm. Both are over the mean of M's diagonal.
    """

    def __init__(self, problem: Problem) -> None:
        fine, spaces = problem.space, (Space(problem.mesh, order) for order in range(problem.space.order, 0, -1))
        self.space = space = next(one for one in spaces if one.size <= MOST_NODES or one.order == 1)
        self.gradients, self._problem = Gradients(Forms(space, problem.forms.rule)), problem
        self._embedding = space.element.basis(fine.element.nodes).round(14)  # (fine nodes, rough nodes) of a triangle
        triangle, place = np.empty((2, fine.size), int)
        triangle[fine.dofs], place[fine.dofs] = np.arange(fine.dofs.shape[1]), np.arange(len(fine.dofs))[:, None]
        rows = np.arange(0, fine.size * len(space.dofs) + 1, len(space.dofs))
        P = csr_array((self._embedding[place].ravel(), space.dofs.T[triangle].ravel(), rows), (fine.size, space.size))

        free, mass = np.flatnonzero(abs(P).T @ ~problem.free == 0), self.gradients.forms.mass
        self.nodes = free[elimination_order(mass[free][:, free])]
        self._row = np.full(space.size, len(free))
        self._row[self.nodes] = np.arange(len(free))
        self.to_state, self.scale = P[:, self.nodes].tocsr(), mass.diagonal().mean()
        self.mass = self.restrict(mass)
        self._lu = splu(self.mass.tocsc(), "NATURAL", **NO_PIVOTING)
        self.whiten = csr_array(diags_array(self._lu.U.diagonal() ** -0.5) @ self._lu.U)
        self._tested = (self.to_state.T @ problem.forms.mass / self.scale).tocsr()
        self._means = diags_array(1 / abs(self.to_state).sum(axis=0)) @ abs(self.to_state).T

    def restrict(self, matrix: csr_array) -> csr_array:
        """The rows and columns of the free nodes, over the mean of M's diagonal."""
        return matrix[self.nodes][:, self.nodes] / self.scale

    def project(self, state: Array) -> Array:
        """The L² projection of a state. (size,) -> (n,)."""
        return self._lu.solve(self._tested @ state)

    def around(self, values: Array) -> Array:
        """The mean of nodal values round each node. (size,) -> (n,)."""
        return self._means @ values

    def add_loads(self, total: Array, columns: Array, moments: Array) -> None:
        """Add the load of each triangle t, from a state's moments, to column columns[t] of total (n, p)."""
        rows, loads = self._row[self.space.dofs], self._embedding.T @ moments[:-1] / self.scale
        kept = rows < len(total)
        np.add.at(total.reshape(-1), (rows * total.shape[1] + columns)[kept], loads[kept].astype("f4"))

    def by_node(self, labels: Array) -> Array:
        """For each node, the label of one of its triangles. (m,) -> (n,)."""
        spread = np.empty(self.space.size, int)
        spread[self.space.dofs] = labels
        return spread[self.nodes]


class Sensitivity:
    """Steps S (n, p + c), in units of the frames' amplitude. The last c columns are of terms that the model lacks."""

    def __init__(self, rough: RoughSpace, coordinates: Coordinates, layout: Layout, theta: Array) -> None:
        self._rough, self._coordinates, self._layout = rough, coordinates, layout
        self.dynamics, self._slopes = Dynamics(coordinates.problem, coordinates.named(theta)), coordinates.slopes(theta)
        self._mass = SingleMatrix(rough.mass)

    def start(self) -> Array:
        """S at the first frame, which no unknown can change."""
        return np.zeros((len(self._rough.nodes), self._layout.size + len(CANDIDATES)), "f4")

    def step(self, S: Array, t0: float, t1: float, path: Step, confidence: Array, order: int) -> tuple[Array, float]:
        """S at t1, and the fastest rate at which errors grow. `path` holds the state at t1 and its mean since t0.

        The stages are those of the state's stepper. The first takes the state that makes their mean the path's.
        """
        tau = (t1 - t0) * (GAMMA if order == 2 else 1)
        jacobian, growth = self.dynamics.jacobian(self._rough.gradients, path.mean, (t0 + t1) / 2)
        factor = SingleFactor(self._rough.mass + tau * self._rough.restrict(jacobian))

        def stage(start: Array, u: Array, t: float) -> Array:
            """(M + τ f_u) S' = M start - τ f_θ(u)."""
            loads = self._mass @ start
            self._add_regressors(loads, u, t, confidence, -tau / self._coordinates.scales.amplitude)
            return factor.solve(loads)

        if order == 2:
            inner = stage(S, (path.mean - GAMMA * path.end) / (1 - GAMMA), t0 + tau)
            inner -= S
            inner *= np.float32((1 - GAMMA) / GAMMA)
            S = np.add(inner, S, out=inner)
        return stage(S, path.end, t1), growth

    def _add_regressors(self, loads: Array, u: Array, t: float, confidence: Array, factor: float) -> None:
        coordinates, layout = self._coordinates, self._layout
        for name, columns, slope in zip(coordinates.names, layout.columns, self._slopes, strict=True):
            self._rough.add_loads(loads, columns, factor * slope * self.dynamics.regressor(name, u, t, confidence))
        for n, moments in enumerate(candidate_regressors(self.dynamics, u, t, confidence, coordinates.scales)):
            self._rough.add_loads(loads, np.array(layout.size + n), factor * moments)
