"""One dimension, through the same elements and forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import distance, lines

import mras_fem as mf
from mras_fem.assembly.forms import Forms
from mras_fem.assembly.quadrature import subdivided, triangle_rule
from mras_fem.assembly.space import Space
from mras_fem.solvers.solver import Solver, SolverOptions


@given(lines(), st.integers(1, 4))
def test_polynomials_are_integrated_exactly(mesh, a):
    forms, length = Forms(Space(mesh, a)), mesh.points.max()
    u = forms.space.nodes[:, 0] ** a
    assert u @ forms.mass @ u == pytest.approx(length ** (2 * a + 1) / (2 * a + 1))
    assert u @ forms.stiffness @ u == pytest.approx(a * a * length ** (2 * a - 1) / (2 * a - 1))
    assert forms.diffusion_vectors(forms.space.gather(u))[-1].sum() == pytest.approx(
        -a * length ** (a - 1) * (a > 1), abs=1e-7
    )
    assert mf.Field(forms.space, u)(0.21) == pytest.approx(0.21**a)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_rates_in_space(order):
    def errors(h):
        problem = mf.Problem(mf.Mesh.interval(0, 1, h), mf.Darcy(), order=order)
        space, fine = problem.space, Forms(problem.space, subdivided(triangle_rule(8, 1), 3))
        exact = np.sin(3 * np.pi * fine.points[0])
        load = space.scatter(fine.element_vectors(9 * np.pi**2 * exact))
        u = Solver(problem.forms.stiffness, problem.free, SolverOptions("factor", 1e-13)).solve(load)
        in_l2 = fine.element_vectors((fine.at_points(space.gather(u)) - exact) ** 2)[-1].sum()
        return np.sqrt([in_l2, 9 * np.pi**2 / 2 - 2 * u @ load + u @ problem.forms.stiffness @ u])

    assert np.log2(errors(1 / 10) / errors(1 / 20)) == pytest.approx([order + 1, order], abs=0.1)


@pytest.mark.parametrize("law", ["published", "robust", "least-squares"])
def test_every_law_finds_a_map_on_a_line(law):
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.1), mf.Darcy(), boundary_values=lambda x, t: 3 * x + np.sin(3 * t))
    truth = np.where(problem.mesh.centres[:, 0] < 0.5, 1, 0.4)
    frames = mf.simulate(problem, truth, lambda x: 3 * x, 0.02 * np.arange(1000))
    estimate = mf.Estimator(problem, 0.7, law, substeps=1).run(frames).parameter
    assert distance(estimate, truth) < 0.05 and len(estimate.plot().lines) == 2


def test_functions_on_a_line_may_take_y_or_not():
    mesh = mf.Mesh.interval(1, 2, 0.25)
    short, long = (mf.Problem(mesh, mf.Darcy(), g) for g in (lambda x, t: x * t, lambda x, y, t: x * t + y))
    assert short.source_vectors(2)[-1].sum() == long.source_vectors(2)[-1].sum() == pytest.approx(3)
    assert [mesh.points[mesh.edges[mesh.boundary(end)]].item() for end in ("left", "right")] == [1, 2]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mf.Mesh.interval(1, 0, 0.1), "lower < upper"),
        (lambda: mf.Mesh.interval(0, 1, 1e-9), "exhaust memory"),
        (lambda: mf.Mesh([[0], [1], [2]], [[0, 2], [0, 1]]), "overlap"),
        (lambda: mf.Mesh([[0], [0], [2]], [[0, 1], [1, 2]]), "degenerate"),
        (lambda: mf.Problem(mf.Mesh.interval(0, 1, 0.5), mf.Model(lambda y: y, unknowns={})), "leave y out"),
    ],
)
def test_bad_lines_are_named(make, cause):
    with pytest.raises(mf.InputError, match=cause):
        make()
