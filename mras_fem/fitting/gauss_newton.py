"""The linear least-squares problem of one Gauss-Newton step. J is the tangent of the trajectory."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..mras.unknowns import Unknowns
from ..solvers.cg import conjugate_gradients
from ..solvers.solver import Solver
from .misfit import Misfit
from .trajectory import Trajectory

INNER_ITERATIONS = 20  # a rough step is enough, since the next one corrects it


def information(run: Trajectory, misfit: Misfit, unknowns: Unknowns, size: Array, probes: int) -> Array:
    """size² · diag(Jᵀ W J) for each unknown: the misfit that a change of q by `size` (m,) there alone would cause.

    If b has the covariance W, then Jᵀ b has the covariance Jᵀ W J. So a few random b give the diagonal, and averaging
    over neighbouring triangles calms it.
    """
    generator = np.random.default_rng(0)
    draws = [unknowns.sum(size * run.adjoint(misfit.random_load(generator))[0]) for _ in range(probes)]
    diagonal = np.mean(np.square(draws), axis=0)
    if unknowns.per_triangle:
        by_triangle, counts = diagonal[unknowns.groups], unknowns.around(np.ones(len(diagonal)))
        for _ in range(4):
            by_triangle = unknowns.around(by_triangle) / counts
        return unknowns.sum(by_triangle)
    return diagonal


def gauss_newton_step(
    run: Trajectory, misfit: Misfit, penalty: csr_array, unknowns: Unknowns, size: Array, mass: Solver | None
) -> tuple[Array, Array]:
    """The changes of q (m,) and of u0 (size,) that solve (Jᵀ W J + L) δ = -Jᵀ W r - L q, roughly.

    `mass` solves with M at the free nodes. Without it, u0 stays as it is.
    """
    count, triangles = len(unknowns.labels), len(run.q)
    spread = csr_array((np.ones(triangles), (np.arange(triangles), unknowns.groups)))
    L, movable = spread.T @ penalty @ spread, run.problem.free & (mass is not None)

    def pull_back(changes: Array, penalised: Array) -> Array:
        by_q, by_u0 = run.adjoint(misfit.weigh(changes))
        return np.concatenate([spread.T @ (by_q + penalty @ penalised), movable * by_u0])

    def multiply(v: Array) -> Array:
        dq = spread @ v[:count]
        return pull_back(run.tangent(dq, v[count:]), dq)

    diagonal = information(run, misfit, unknowns, size, probes=2)
    diagonal = (diagonal + (0.01 * diagonal.mean() or 1.0)) / unknowns.mean(size) ** 2
    factor = splu((L + diags_array(diagonal)).tocsc())
    # u0 shows in between 1 and N frames, so its block is about √N W, and W is about a multiple of M.
    stiffness = np.sqrt(len(run.states)) * misfit.matrix.diagonal().sum() / run.problem.forms.mass.diagonal().sum()

    def precondition(v: Array) -> Array:
        return np.concatenate([factor.solve(v[:count]), mass.solve(v[count:]) / stiffness if mass else v[count:]])

    # Conjugate gradients measure the residual in the Euclidean norm, so both parts are made dimensionless.
    units = np.concatenate([unknowns.mean(size), np.full(len(movable), abs(run.states).max() or 1.0)])
    x = (
        units
        * conjugate_gradients(
            lambda v: units * multiply(units * v),
            -units * pull_back(misfit.residual(run.states), run.q),
            lambda v: precondition(v / units) / units,
            tolerance=1e-3,
            max_iterations=INNER_ITERATIONS,
            must_converge=False,
        ).x
    )
    return spread @ x[:count], x[count:]
