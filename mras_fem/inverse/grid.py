"""Where the state is computed: on the experiment's mesh, or on a finer one. The unknowns stay on its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..arrays import Array
from ..assembly.sampling import OVERHANG
from ..assembly.space import Space
from ..mesh.mesh import Mesh
from ..problems.problem import Problem
from ..solvers.preconditioners import elimination_order
from .experiment import Experiment
from .trajectory import Matrices

FEW_NODES = 1000  # the coarse space has the highest order that stays below this, and at least 1


@dataclass(frozen=True, eq=False)
class Grid:
    """`fine` is the `experiment` on the mesh of the state. Each time step is solved to `tolerance`."""

    experiment: Experiment
    fine: Experiment
    tolerance: float = 1e-4

    def on(self, mesh: Mesh, order: int | None = None) -> "Grid":
        """With another mesh for the state, or another order."""
        return Grid(self.experiment, self.experiment.on(mesh, order), self.tolerance)

    @property
    def problem(self) -> Problem:
        """The one that is solved."""
        return self.fine.observation.problem

    @cached_property
    def matrices(self) -> Matrices:
        """What all runs share."""
        return Matrices(self.problem, self.tolerance)

    @cached_property
    def parents(self) -> Array:
        """For each of its cells, the experiment's cell in which that lies."""
        own, mesh = self.experiment.problem.mesh, self.problem.mesh
        return np.arange(len(own.areas)) if mesh is own else own.locate(mesh.centres)[0]

    @cached_property
    def prolongation(self) -> csr_array:
        """The matrix that takes the experiment's nodal values to its own."""
        return interpolation(self.experiment.problem.space, self.problem.space)

    @cached_property
    def restriction(self) -> csr_array:
        """And back."""
        return interpolation(self.problem.space, self.experiment.problem.space)

    @cached_property
    def along_boundary(self) -> csr_array:
        """The prolongation from Dirichlet nodes to Dirichlet nodes."""
        return self.prolongation[self.problem.fixed][:, self.experiment.problem.fixed]

    @cached_property
    def coarse(self) -> tuple[csr_array, csr_array]:
        """The prolongation from a space of low order, and the restriction to it, numbered for elimination."""
        own = self.experiment.problem.space
        spaces = (Space(own.mesh, order, own.species) for order in range(own.order, 0, -1))
        space = next(one for one in spaces if one.size <= FEW_NODES * one.copies or one.order == 1)
        P, R = interpolation(space, self.problem.space), interpolation(self.problem.space, space)
        mass = self.matrices.pattern.mass
        coupled = csr_array((np.ones(mass.nnz), mass.indices, mass.indptr))
        order = elimination_order(csr_array(abs(P).T @ coupled @ abs(P)))
        return P[:, order], R[order]


def interpolation(source: Space, target: Space) -> csr_array:
    """The matrix that takes nodal values from one space to another."""
    if source.mesh is target.mesh and source.order == target.order:
        return eye_array(source.size, format="csr")
    return source.evaluation_matrix(target.nodes[: target.size // target.copies], OVERHANG)
