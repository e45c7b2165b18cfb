import numpy as np
import pytest
from support import square

import mras_fem as mf
from mras_fem.assembly.forms import Forms
from mras_fem.assembly.quadrature import subdivided, triangle_rule
from mras_fem.solvers.solver import Solver, SolverOptions

WAVES = {2: (1, 2), 3: (1, 1, 1)}  # half waves of the exact solution along each axis


def exact(*points):
    return np.prod([np.sin(n * np.pi * x) for n, x in zip(WAVES[len(points)], points, strict=True)], axis=0)


def poisson_errors(mesh, order):
    problem, dimension = mf.Problem(mesh, mf.Darcy(), order=order), mesh.dimension
    space, fine = (
        problem.space,
        Forms(problem.space, subdivided(triangle_rule(8, dimension), 3 if dimension == 2 else 1)),
    )
    eigenvalue = np.pi**2 * np.sum(np.square(WAVES[dimension]))
    load = space.scatter(fine.element_vectors(eigenvalue * exact(*fine.points)))
    u = Solver(problem.forms.stiffness, problem.free, SolverOptions("jacobi", 1e-13)).solve(load)
    in_l2 = fine.element_vectors((fine.at_points(space.gather(u)) - exact(*fine.points)) ** 2)[-1].sum()
    in_h1 = eigenvalue / 2**dimension - 2 * u @ load + u @ problem.forms.stiffness @ u  # by Green's formula
    return [mesh.areas.mean() ** (1 / dimension), np.sqrt(in_l2), np.sqrt(in_h1)]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_rates_in_space(order, dimension):
    if dimension == 2:
        meshes = [square(h) for h in (0.25, 0.17, 0.12, 0.08)]
    else:
        meshes = [mf.Mesh.box((0, 0, 0), (1, 1, 1), 1 / count) for count in ((8, 12) if order == 1 else (4, 6))]
    sizes, *errors = np.log([poisson_errors(mesh, order) for mesh in meshes]).T
    assert [np.polyfit(sizes, error, 1)[0] for error in errors] == pytest.approx([order + 1, order], abs=0.25)


@pytest.mark.parametrize("model", [mf.Darcy(), mf.FisherKPP(), mf.AllenCahn()])
def test_first_order_in_time(model):
    def state(x, y, t):
        return 1 + np.sin(3 * t) * (x * x + x * y)

    source = mf.manufactured_source(model, lambda x, y: 0.5 + 0 * x, state)
    problem, counts, errors = mf.Problem(square(0.3), model, source, boundary_values=state), [40, 80, 160], []
    for count in counts:
        *_, (t, u) = mf.simulate(problem, 0.5, 1.0, np.linspace(0, 0.5, count + 1))
        errors.append(problem.forms.norm(u.values - state(*problem.space.nodes.T, t)))
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-1, abs=0.1)


def test_the_best_error_sees_a_jump_inside_a_triangle():
    # A quarter of this triangle lies right of x = 1/2.
    truth = mf.Truth(mf.Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)]), lambda x, y: 1.0 * (x > 0.5))
    assert truth.means == pytest.approx(0.25)
    assert truth.best_error == pytest.approx(np.sqrt(3) / 2)
    assert truth.error(np.zeros(1)) == pytest.approx(1)
