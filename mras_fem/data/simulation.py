"""The forward problem: frames from a known coefficient, or the source that makes a chosen state exact."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array, SpaceFunction, SpaceTimeFunction
from ..assembly.field import Field
from ..assembly.sampling import nodal_values, values_at
from ..errors import ConvergenceError, DivergenceError, InputError
from ..problems.model import Model
from ..problems.operator import Operator
from ..problems.problem import Problem
from ..problems.stepper import Stepper
from ..validation import finite, finite_array, positive


def simulate(
    problem: Problem, coefficient: Any, initial_state: Any, times: Iterable[float]
) -> Iterator[tuple[float, Field]]:
    """Yield (t, u) at each time, one linearly implicit Euler step apart, starting with the initial state.

    A coefficient given as a function is sampled at the quadrature points, so it may jump inside a triangle.
    Dirichlet nodes take the problem's boundary values, or else keep their initial ones.
    """
    space, forms, model = problem.space, problem.forms, problem.model
    q = values_at("the coefficient", problem.mesh, coefficient, forms.rule.points)
    k = model.k(q)
    if not (k >= 0).all():
        raise InputError("the coefficient makes the diffusivity negative or undefined; the equation has no solution")
    stiffness, stepper = forms.stiffness_matrix(k), Stepper(problem)
    u, previous = finite_array("the initial state", nodal_values("the initial state", space, initial_state)), None
    for t in times:
        t, boundary = finite("a time", t), u.copy()
        problem.impose_boundary_values(t, boundary)
        if previous is None:
            u = boundary
        else:
            dt = positive(f"the time step that ends at t = {t:g}", t - previous)
            with np.errstate(all="ignore"):
                f, moments = Operator(problem, u), -problem.source_moments(t)
                if model.reaction is not None:
                    moments += forms.moments(model.r(q, f.at_points))
                try:
                    stepper.prepare(dt, k, f.damping(q))
                    u = stepper.step(u, stiffness @ u + space.scatter(moments), boundary)
                except ConvergenceError as error:
                    raise DivergenceError(
                        f"the simulation blew up at t = {t:g}; take smaller steps ({error})"
                    ) from error
        previous = t
        yield t, Field(space, u)


def manufactured_source(
    model: Model, coefficient: SpaceFunction, state: SpaceTimeFunction, length: float = 1.0, duration: float = 1.0
) -> SpaceTimeFunction:
    """g = u_t - div(k(q) ∇u) + r(q, u) for a smooth state u(x, y, t), by central differences.

    `length` and `duration` are the scales on which the state varies. The coefficient may jump only if k does not.
    """
    h, dt = 2e-4 * positive("length", length), 1e-5 * positive("duration", duration)

    def source(x: Array, y: Array, t: float) -> Array:
        u = state(x, y, t)
        inflow = sum(
            model.k(coefficient(x + dx / 2, y + dy / 2)) * (state(x + dx, y + dy, t) - u)
            for dx, dy in ((h, 0), (-h, 0), (0, h), (0, -h))
        )
        return (state(x, y, t + dt) - state(x, y, t - dt)) / (2 * dt) - inflow / h**2 + model.r(coefficient(x, y), u)

    return source
