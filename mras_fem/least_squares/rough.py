"""The space of low order in which the regressor lives."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..assembly.curved import forms_of
from ..assembly.gradients import Gradients
from ..assembly.kernels import apply_tables, scatter_columns
from ..assembly.space import Space
from ..errors import InputError
from ..problems.problem import Problem
from ..solvers.preconditioners import NO_PIVOTING, elimination_order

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
        fine = problem.space
        spaces = (Space(problem.mesh, order, problem.model.species) for order in range(problem.space.order, 0, -1))
        self.space = space = next(one for one in spaces if one.size <= MOST_NODES * one.copies or one.order == 1)
        self.gradients = Gradients(forms_of(space, problem.forms.rule))
        embedding = space.element.basis(fine.element.nodes).round(14)  # (fine nodes, rough nodes) of a triangle
        triangle, place = np.empty((2, fine.size), int)
        triangle[fine.dofs], place[fine.dofs] = np.arange(fine.dofs.shape[1]), np.arange(len(fine.dofs))[:, None]
        rows = np.arange(0, fine.size * len(space.dofs) + 1, len(space.dofs))
        P = csr_array((embedding[place].ravel(), space.dofs.T[triangle].ravel(), rows), (fine.size, space.size))

        free = np.flatnonzero(abs(P).T @ ~problem.free == 0)
        mass = self.gradients.forms.mass
        if not len(free):
            raise InputError("every node of the mesh has a given value; use a finer mesh or a higher order")
        self.nodes = free[elimination_order(mass[free][:, free])]
        row = np.full(space.size, len(free))
        row[self.nodes] = np.arange(len(free))
        self.to_state = P[:, self.nodes].tocsr()
        self.scale = mass.diagonal()[np.unique(space.dofs[:, space.tiled(problem.mesh.near)])].mean()
        self._rows = row[space.dofs]
        self._tests = embedding.T[None].copy() / self.scale
        self.mass = self.restrict(mass)
        self._lu = splu(self.mass.tocsc(), "NATURAL", **NO_PIVOTING)
        self.whiten = csr_array(diags_array(self._lu.U.diagonal() ** -0.5) @ self._lu.U)
        self._tested = (self.to_state.T @ problem.forms.mass / self.scale).tocsr()
        self._means = diags_array(1 / abs(self.to_state).sum(axis=0)) @ abs(self.to_state).T

    def restrict(self, matrix: csr_array) -> csr_array:
        """The rows and columns of the free nodes, over the mean of M's diagonal."""
        return matrix[self.nodes][:, self.nodes] / self.scale

    def project(self, state: Array) -> Array:
        """The L² projection of a state, or of several. (size, ...) -> (n, ...)."""
        return self._lu.solve(self._tested @ state)

    def around(self, values: Array) -> Array:
        """The mean of nodal values round each node. (size,) -> (n,)."""
        return self._means @ values

    def add_loads(self, total: Array, columns: Array, vectors: Array, factors: Array) -> None:
        """Add factors[t] times the load of each triangle t, from a state's element vectors, to total[:, columns[t]]."""
        loads = apply_tables(self._tests, factors[None], vectors[:-1])
        scatter_columns(loads, self._rows, columns, total)

    def loads_by_triangle(self, vectors: Array) -> csr_array:
        """The load of each triangle as a column, (n, m)."""
        loads = self._tests[0] @ vectors[:-1]
        triangles = np.broadcast_to(np.arange(loads.shape[1]), loads.shape)
        shape = len(self.nodes) + 1, loads.shape[1]
        return csr_array((loads.ravel(), (self._rows.ravel(), triangles.ravel())), shape)[:-1]

    def by_node(self, labels: Array) -> Array:
        """For each node, the label of one of its triangles. (m,) -> (n,)."""
        spread = np.empty(self.space.size, int)
        spread[self.space.dofs] = labels
        return spread[self.nodes]
