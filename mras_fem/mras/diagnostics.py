"""The numbers behind `check`: how a model behaves on some frames, for coefficients in some range."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..problems.model import Model
from ..problems.operator import Operator
from ..problems.problem import Problem
from ..problems.terms import central_difference
from ..solvers.solver import Solver


def derivative_errors(model: Model, q: Array, u: Array) -> dict[str, float]:
    """The relative distance of each given derivative from central differences, at all pairs of q (a,) and u (b,)."""
    u = u[:, None]
    comparisons = {
        "diffusivity_dq": (model.k_q(q), central_difference(model.k, q)),
        "reaction_dq": (model.r_q(q, u), central_difference(lambda q: model.r(q, u), q)),
        "reaction_du": (model.r_u(q, u), central_difference(lambda u: model.r(q, u), u)),
    }
    return {
        name: float(np.max(abs(given - expected)) / (np.max(abs(given) + abs(expected)) or 1.0))
        for name, (given, expected) in comparisons.items()
        if getattr(model, name) is not None
    }


def assumption_constants(problem: Problem, frames: Sequence[Array], q: Array, q_tilde: Array) -> tuple[float, float]:
    """The least L and the largest C_coe that hold for random pairs (a, b) of coefficients with values from q:

    ‖f(a, z) - f(b, z) - f_q(q~, z)(a - b)‖ ≤ L ‖a - b‖          (A1), on the left in the norm dual to H¹
    (f(a, z) - f(b, z), a - b) ≥ C_coe ‖a - b‖²                  (A2), triangle by triangle
    """
    forms, generator = problem.forms, np.random.default_rng(0)
    dual = Solver(forms.combination(1.0, 1.0), problem.free)
    lipschitz, coercivity = [], []
    for z in frames:
        f = Operator(problem, z)
        for a, b in (generator.choice(q, 2, replace=False) for _ in range(12)):
            change = (f(np.full(len(q_tilde), a)) - f(np.full(len(q_tilde), b))) / (a - b)
            remainder = problem.space.scatter(change - f.derivative(q_tilde))
            lipschitz.append(np.sqrt(remainder @ dual.solve(remainder) / forms.areas.sum()))
            coercivity.append((change[-1] / forms.areas).min())
    return float(max(lipschitz)), float(min(coercivity))


def amplification(problem: Problem, z: Array, q: Array, q_tilde: Array, dt: float, C: float, sigma: int) -> float:
    """A number that is below 1 if the published step is stable at the frame z.

    Equation (a) takes e from the old time. For one mode with coupling b the step then has the eigenvalue -1 when
    dt² b² = 4 + 2 dt C k. So this is the largest eigenvalue of dt² D⁻¹ B*ᵀ (4 M + 2 dt C K)⁻¹ B, by power iteration.
    """
    forms, space, f = problem.forms, problem.space, Operator(problem, z)
    slope, adjoint = f.secant(q)[1], f.derivative(q_tilde)
    diagonal = forms.areas + sigma * dt * slope[-1]
    if not (diagonal > 0).all():
        return np.inf
    solver = Solver(forms.combination(4.0, 2 * dt * C), problem.free)
    v, size = np.random.default_rng(0).standard_normal(len(q)), 1.0
    for _ in range(30):
        v = dt**2 * forms.pair(adjoint, space.gather(solver.solve(space.scatter(slope * v / size)))) / diagonal
        if (size := float(abs(v).max())) == 0:
            break
    return size
