"""The article's assumptions, the persistence of excitation and the stability of its step, as numbers."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
from scipy.linalg import eigvalsh

from ..arrays import Array
from ..assembly.coupling import CouplingMatrix
from ..problems.operator import Operator
from ..problems.problem import Problem
from ..solvers.solver import Solver
from .regressor import Regressor, smoothed
from .samples import Sample

WAVES = 4  # cosines along each axis, among which the least excited pattern is sought


def constants(problem: Problem, states: Sequence[Operator], q: Array, q_tilde: Array) -> tuple[float, float]:
    """The least L and the largest C_coe that hold at these states, for constants a and b between the values q:

        ‖f(a, z) - f(b, z) - f_q(q~, z)(a - b)‖ ≤ L ‖a - b‖          (A1), on the left in the norm dual to ‖∇v‖
        (f(a, z) - f(b, z), a - b) ≥ C_coe ‖a - b‖²                  (A2), cell by cell

    Without Dirichlet nodes, ‖v‖ is added to ‖∇v‖.
    """
    (name,), volumes, space = problem.unknowns, problem.mesh.volumes, problem.space
    weight = 0.0 if len(problem.fixed) >= space.copies == len(problem.model.moving) else problem.mesh.side**-2
    dual = Solver(problem.forms.combination(weight, 1.0), problem.free)
    L, C_coe = 0.0, np.inf
    for f in states:
        derivative = f.derivative({name: q_tilde}, name)
        residuals = [f.residual({name: np.full(len(volumes), value)}) for value in q]
        for (a, at_a), (b, at_b) in pairwise(zip(q, residuals, strict=True)):
            slope = (at_b - at_a) / (b - a)
            remainder = space.scatter(slope - derivative)
            if abs(remainder).max() > 1e-7 * abs(slope).max():  # less is round-off
                L = max(L, np.sqrt(remainder @ dual.solve(remainder) / volumes.sum()))
            means = space.summed(slope[-1]) / volumes
            C_coe = min(
                C_coe, np.where(abs(means) < 1e-7 * space.summed(abs(slope).sum(axis=0)) / volumes, 0, means).min()
            )
    return float(L), float(C_coe)


def persistence(problem: Problem, samples: Sequence[Sample], q: Array) -> float:
    """How strongly the frames excite the least excited smooth pattern p of q, over the most excited one. From 0 to 1.

    That is the ratio of the extreme eigenvalues of  Σ_frames <f_q p, S f_q p> = λ ‖p‖²;  see regressor.py for S.
    """
    (name,), mesh = problem.unknowns, problem.mesh
    places = np.pi * (mesh.centres - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0)
    count = int(np.clip(len(places) ** (1 / mesh.dimension) / 3, 1, WAVES))
    waves = np.array(
        [np.cos(places * numbers).prod(axis=1) for numbers in product(range(count), repeat=mesh.dimension)]
    )
    # A domain that is no box may make some of them almost dependent. So take an orthonormal basis of what they span.
    roots = np.sqrt(mesh.volumes)
    _, sizes, basis = np.linalg.svd(waves * roots, full_matrices=False)
    patterns = basis[sizes > 0.1 * sizes[0]] / roots

    information = np.zeros((len(patterns), len(patterns)))
    for sample in samples:
        own, other = (
            Regressor(problem, f, {name: q}, name) for f in (sample.equation(problem), sample.instrument(problem))
        )
        loads = np.array([problem.space.scatter(other.times(p)) for p in patterns])
        information += loads @ np.transpose([smoothed(problem, own.times(p), own.length) for p in patterns])
    eigenvalues = eigvalsh(information + information.T)
    return float(max(eigenvalues[0], 0) / eigenvalues[-1]) if eigenvalues[-1] > 0 else 0.0


def amplification(
    problem: Problem, slope: Array, derivative: Array, D: Array, dt: float, C: float, row: int = 0
) -> float:
    """A number that is below 1 if the published step is stable, for one unknown and one frame.

    Equation (a) takes e from the old time. For one mode with coupling b the step then has the eigenvalue -1 when
    dt² b² = 4 + 2 dt C k. So this is the largest eigenvalue of dt² D⁻¹ B*ᵀ (4 M + 2 dt C K)⁻¹ B, by power iteration.
    B and B* have the element vectors `slope` and `derivative`, and D (cells,) is the diagonal of (a) over the gain.
    """
    if not (D > 0).all():
        return np.inf
    B, adjoint = CouplingMatrix(problem.space, slope[None]), CouplingMatrix(problem.space, derivative[None])
    solver, pool = problem.helmholtz(dt * C / 2), problem.admissible.groups[row].pool
    v, size = pool(np.random.default_rng(0).standard_normal(len(D))), 1.0
    for _ in range(20):
        v = pool(dt**2 / 4 * adjoint.transposed(solver.solve(B @ (v / size))) / D)
        if (size := float(abs(v).max())) == 0:
            break
    return size
