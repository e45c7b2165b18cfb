"""A flow that outruns the mesh, open walls, and smooth maps."""

import numpy as np
import pytest
from support import pictures, square

import mras_fem as mf
from mras_fem.problems.dynamics import Dynamics
from mras_fem.problems.terms import Term


def carried(mesh, velocity, **options):
    return mf.Problem(mesh, mf.Model(lambda D: D, velocity=velocity, unknowns={"D": mf.Number()}), **options)


def steady(problem, D):
    *_, (_, u) = mf.simulate(problem, D, 0.0, np.linspace(0, 50, 11))
    return u


@pytest.mark.parametrize("D", [1e-3, 1e-6, 0])
def test_a_layer_at_the_outflow_makes_no_wiggles_upstream(D):
    problem = carried(mf.Mesh.interval(0, 1, 0.05), 1.0, boundary_values=lambda x, t: 1.0 * (x < 0.5))
    assert steady(problem, D)(np.linspace(0, 0.7, 50)) == pytest.approx(1, abs=0.002)
    problem.damping = [Term.constant(0)]
    assert abs(steady(problem, D)(np.linspace(0, 0.7, 50)) - 1).max() > 0.01


def test_a_state_that_the_elements_show_smoothly_is_not_damped():
    problem = carried(square(0.3), (50.0, 20.0))
    x, y = problem.space.nodes.T
    load = Dynamics(problem, {"D": np.zeros(len(problem.mesh.areas))}).load(x**2 - x * y, 0.0)
    assert load == pytest.approx(problem.forms.mass @ (50 * (2 * x - y) - 20 * x), abs=1e-10)


def test_a_spot_leaves_through_an_open_wall_and_the_incoming_value_follows():
    problem = carried(square(0.1), (1.0, 0.5), boundary="open:0.2")
    spot = lambda x, y: 0.2 + np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.02)  # noqa: E731
    states = [u.values for _, u in mf.simulate(problem, 1e-9, spot, np.linspace(0, 2, 101))]
    assert max(map(np.max, states)) < 1.21 and min(map(np.min, states)) > 0.19
    assert states[-1] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("v", [1.0, -1.0])
def test_an_open_column_obeys_danckwerts(v):
    """With a loss, the steady state is a sum of two exponentials."""
    D, loss = 0.3, 2.0
    model = mf.Model(lambda D: D, lambda u: loss * u, velocity=v, unknowns={"D": mf.Number()})
    u = steady(mf.Problem(mf.Mesh.interval(0, 1, 0.05), model, boundary=mf.Open(1.0)), D)
    rates = np.roots([D, -1, -loss])
    shares = np.linalg.solve([1 - D * rates, rates * np.exp(rates)], [1, 0])
    x = np.linspace(0, 1, 7)
    assert u(x if v > 0 else 1 - x) == pytest.approx(np.exp(np.outer(x, rates)) @ shares, rel=1e-5)


def test_an_open_wall_needs_a_flow():
    with pytest.raises(mf.InputError, match="needs a flow"):
        mf.Problem(square(), mf.Darcy(), boundary="open")


def hill(x, y):
    return 1 + 0.6 * np.sin(2.5 * x) * np.cos(2 * y)


@pytest.mark.parametrize("method", ["batch", "online"])
def test_a_smooth_map(method):
    result = mf.identify(pictures(k=hill, count=24), smooth="diffusivity", boundary="zero-flux", h=0.12, method=method)
    (value, sd), truth = result.estimates["diffusivity"], hill(*result.mesh.centres.T)
    assert np.sqrt(np.mean((value.values / truth - 1) ** 2)) < 0.05
    assert np.mean(abs(value.values - truth) < 2 * sd.values) > 0.8
