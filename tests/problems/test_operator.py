"""Properties of the discrete operator and of the time stepper, for every kind of term."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import coefficients, meshes, orders, powers_of_ten, problems, values
from support import distance, square

import mras_fem as mf


@given(problems(), st.data())
def test_the_state_jacobian(drawn, data):
    """It is the derivative of the residual by u, so it agrees with a central difference in any direction."""
    problem, q, u = drawn
    w = 1e-6 * data.draw(values(u.shape, 0.1, 1))
    change = (problem.residual(q, u + w, 0.4) - problem.residual(q, u - w, 0.4)) / 2
    J = problem.state_jacobian(q, u, 0.4)
    assert abs(J @ w - change).max() < 1e-6 * (abs(J) @ w).max()


@given(problems(), st.data())
def test_the_parameter_jacobian(drawn, data):
    """The same by q. Its transpose is the adjoint in the article's law."""
    problem, q, u = drawn
    p = 1e-6 * data.draw(values(q.shape, 0.1, 1))
    change = (problem.residual(q + p, u, 0.4) - problem.residual(q - p, u, 0.4)) / 2
    B = problem.parameter_jacobian(q, u, 0.4)
    assert abs(B @ p - change).max() < 1e-6 * (abs(B) @ p).max() + 1e-12


@given(problems(), powers_of_ten(-4, -2))
def test_a_step_is_backward_euler(drawn, dt):
    """At the free nodes, M (u' - u) / dt + residual(u') = 0."""
    problem, q, u = drawn
    new = problem.step(q, u, 0.4, dt)
    left = problem.mass @ (new - u) / dt + problem.residual(q, new, 0.4 + dt)
    assert abs(left * problem.free).max() < 1e-6 * abs(problem.residual(q, u, 0.4)).max()
    assert (new == u)[~problem.free].all()


@given(meshes, orders, st.integers(1, 2), powers_of_ten(-3, 1), st.data())
def test_a_step_conserves(mesh, order, time_order, fourier_number, data):
    """If nothing crosses the boundary, ∫ u grows by exactly what the source adds, even where k depends on u."""
    dt = fourier_number * mesh.side**2
    model = mf.Model(lambda q, u: q * (1 + u**2 / 4))
    problem = mf.Problem(mesh, model, source=0.5 / dt, boundary="zero-flux", order=order)
    u = data.draw(values((problem.space.size,), 0.5, 1))
    new = problem.step(data.draw(coefficients(mesh)), u, 0.0, dt, order=time_order)
    assert (problem.mass @ (new - u)).sum() == pytest.approx(0.5 * mesh.areas.sum(), rel=1e-5)


@given(meshes, orders, st.integers(1, 2), powers_of_ten(-6, 6), st.data())
def test_a_step_is_stable(mesh, order, time_order, fourier_number, data):
    """Without a source, diffusion lowers ‖u‖ at any length of step."""
    problem = mf.Problem(mesh, mf.Darcy(), boundary_values=0, order=order)
    u = problem.free * data.draw(values((problem.space.size,)))
    new = problem.step(data.draw(coefficients(mesh)), u, 0.0, fourier_number * mesh.side**2, order=time_order)
    assert problem.forms.norm(new) <= (1 + 1e-9) * problem.forms.norm(u)


EVERYTHING = mf.Model(
    diffusivity=lambda D, u, x, t: D * (1 + u * u / 4 + x * t),
    reaction=lambda c, u, y: c * u**3 * (1 + y),
    velocity=lambda u, v: (v * u, 0.5),
    unknowns={"D": mf.Map(positive=True), "c": mf.Number(), "v": mf.Number()},
)


@pytest.mark.parametrize(("model", "q"), [(mf.Darcy(), 0.05), (EVERYTHING, {"D": 0.3, "c": 0.7, "v": 1.5})])
@pytest.mark.parametrize("order", [1, 2])
def test_rates_in_time(model, q, order):
    def state(x, y, t):
        return 1 + np.sin(3 * t) * (x * x + x * y)

    problem, errors = (
        mf.Problem(square(0.35), model, mf.manufactured_source(model, q, state), boundary_values=state),
        [],
    )
    for steps in 80, 160:
        *_, (_, last) = mf.simulate(problem, q, 1.0, np.linspace(0, 0.5, steps + 1), order=order)
        errors.append(problem.forms.norm(last.values - state(*problem.space.nodes.T, 0.5)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("preconditioner", ["factor", "jacobi"])
def test_single_steps_follow_a_coefficient_that_is_changed_in_place(preconditioner):
    from mras_fem.solvers.solver import SolverOptions

    problem = mf.Problem(square(), mf.Darcy(), 1.0, boundary_values=0).copy(SolverOptions(preconditioner))
    q, u = np.ones(len(problem.mesh.areas)), np.zeros(problem.space.size)
    for factor in 1.0, 1.01, 50.0:
        q *= factor
        expected = list(mf.simulate(problem, q.copy(), u, [0, 0.1]))[-1][1].values
        assert distance(problem.step(q, u, 0, 0.1), expected) < 1e-6


def test_a_step_takes_the_boundary_values_of_a_frame():
    problem = mf.Problem(square(), mf.Darcy(), boundary_values=7.0)
    assert problem.step(1.0, 0.0, 0, 1e9, boundary_values=lambda x, y: x) == pytest.approx(problem.space.nodes[:, 0])


def test_a_step_that_is_too_long_for_newtons_method_is_halved():
    problem = mf.Problem(square(0.5), mf.FisherKPP(growth=50), boundary="zero-flux")
    assert problem.step(1.0, 0.01, 0, 1.0) == pytest.approx(1, abs=0.01)


def test_the_steady_state_of_a_nonlinear_diffusion():
    """(u u')' = 0 from u = 1 to u = 2 has the solution √(1 + 3x)."""
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.05), mf.Model(lambda q, u: q * u), boundary_values=lambda x, t: 1 + x)
    x = np.linspace(0, 1, 7)
    assert problem.steady_state(3.0, initial_state=1.0)(x) == pytest.approx(np.sqrt(1 + 3 * x), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "source", "start", "expected"),
    [
        (mf.Model(1.0, lambda q, u: q * u**3), 16.0, 0.0, 2.0),  # its Jacobian is singular at the start
        (mf.FisherKPP(capacity=3), None, 0.1, 3.0),
        (mf.Darcy(), None, lambda x, y: x, 0.5),  # any constant is steady, and this one keeps the amount
    ],
)
def test_steady_states_without_a_dirichlet_boundary(model, source, start, expected):
    problem = mf.Problem(square(0.4), model, source, boundary="zero-flux")
    assert problem.steady_state(2.0, start).values == pytest.approx(expected, rel=1e-6)


def test_a_source_that_cannot_leave_has_no_steady_state():
    with pytest.raises(mf.ConvergenceError, match="no steady state"):
        mf.Problem(square(0.4), mf.Darcy(), 1.0, boundary="zero-flux").steady_state(1.0)


def test_the_mass_matrix_holds_a_known_storage_and_refuses_an_unknown_one():
    assert mf.Problem(square(), mf.Model(lambda q: q, storage=3.0)).mass.sum() == pytest.approx(3)
    problem = mf.Problem(square(), mf.Model(1.0, storage=lambda c: c))
    assert problem.dynamics(2.0).mass.sum() == pytest.approx(2)
    with pytest.raises(mf.InputError, match="dynamics"):
        problem.mass  # noqa: B018
