import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support import frames_of, heated, two_materials

import mras_fem as mf
from mras_fem.solvers.cg import conjugate_gradients
from mras_fem.solvers.preconditioners import Jacobi, KeptFactor
from mras_fem.solvers.solver import Solver, SolverOptions


def test_cg_needs_one_iteration_for_each_distinct_eigenvalue():
    diagonal, b = np.repeat([1.0, 4.0, 9.0], 5), np.ones(15)
    solution = conjugate_gradients(lambda v: diagonal * v, b)
    assert solution.iterations == 3
    np.testing.assert_allclose(solution.x, 1 / diagonal)
    assert conjugate_gradients(lambda v: diagonal * v, b, Jacobi(diagonal)).iterations == 1


@pytest.mark.parametrize(
    ("diagonal", "b", "cause"),
    [
        ([1, 2, 3], [1, 1, 1], "did not converge"),
        ([1, -5, 3], [1, 1, 1], "definite"),
        ([1, 2, 3], [1, np.nan, 1], "finite"),
    ],
)
def test_failure_raises(diagonal, b, cause):
    with pytest.raises(mf.ConvergenceError, match=cause):
        conjugate_gradients(lambda v: diagonal * v, np.array(b, float), max_iterations=1)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("preconditioner", ["auto", "jacobi", "factor"])
def test_a_drifting_sequence_of_systems(preconditioner, order):
    problem = heated(order=order)
    forms, free, b = problem.forms, problem.free, np.random.default_rng(0).standard_normal(problem.space.size)
    solver = Solver(forms.mass, free, SolverOptions(preconditioner, 1e-11))
    for c in np.geomspace(1e-3, 10, 12):
        solver = solver.with_entries(solver.entries(forms.combination(1.0, c)), is_similar=True)
        x, expected = solver.solve(b), spsolve((forms.mass + c * forms.stiffness)[free][:, free], b[free])
        np.testing.assert_allclose(x[free], expected, atol=1e-8 * abs(expected).max())
        assert not x[~free].any()


def test_a_stale_factor_is_renewed_once_it_has_cost_as_much_as_a_new_one():
    kept, made = KeptFactor(), []
    for iterations in [2] * 500 + [12] * 25:
        kept.get(lambda: made.append(iterations) or True)  # noqa: B023
        kept.count(iterations)
    assert made == [2, 12, 12]


@pytest.mark.parametrize("smoothing", [0, 0.1])
@pytest.mark.parametrize("model", [mf.Darcy(), mf.FisherKPP(), mf.NonlinearPotential(), mf.AllenCahn()])
def test_the_block_system_is_the_next_step(model, smoothing):
    problem = heated(model, h=0.3)
    *earlier, (t, z) = frames_of(problem, two_materials, 6, noise=0.01)[0]
    law = mf.PublishedLaw(smoothing_time=0, smoothing_length=smoothing)
    estimator = mf.Estimator(problem, 0.7, law, tolerance=1e-13).run(earlier)
    system = estimator.block_system(t, z)
    estimator.update(t, z)
    fast = np.concatenate([estimator.parameter.values, (estimator.state.values - z)[problem.free]])
    np.testing.assert_allclose(spsolve(system.matrix, system.right_hand_side), fast, atol=1e-10)
    np.testing.assert_allclose(np.concatenate(system.solve()), fast, atol=1e-8)
