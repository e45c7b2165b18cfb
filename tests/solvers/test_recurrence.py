"""The factors and the recurrences of the time stepper, against dense algebra."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import mras_fem as mf
from mras_fem.problems.dynamics import Dynamics
from mras_fem.solvers.preconditioners import elimination_order
from mras_fem.solvers.recurrence import BandRecurrence, Bands, SparseRecurrence
from mras_fem.solvers.solver import SolverOptions
from mras_fem.solvers.stages import StageFactor, StageSolver

LINE, SQUARE = mf.Mesh.interval(0, 1, 0.15), mf.Mesh.rectangle((0, 0), (1, 1), 0.3)


def stage_matrices(mesh, order):
    """A problem with a flow, its J, and M with zeros in the rows of the fixed nodes."""
    problem = mf.Problem(mesh, mf.Model(lambda q: q, velocity=(7.0, -3.0)[: mesh.dimension]), order=order)
    J = Dynamics(problem, {"q": np.linspace(0.1, 1, len(mesh.areas))}).jacobian(np.zeros(problem.space.size), 0.0)
    return problem, J, problem.free[:, None] * problem.mass.toarray()


def dense_stage(problem, J, M, tau):
    return M / tau + np.where(problem.free[:, None], J.toarray(), np.eye(len(M)))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("sign", [1, -40])
def test_the_factor_of_an_unsymmetric_stage_solves_with_it_and_its_transpose(order, sign):
    problem, J, M = stage_matrices(SQUARE, order)
    J.data *= sign  # a negative one makes the matrix indefinite
    A, b = dense_stage(problem, J, M, 0.05), np.random.default_rng(0).standard_normal(len(M))
    factor = StageFactor(problem.stage_pattern(), J, 0.05, symmetric=False)
    np.testing.assert_allclose(A @ factor(b), b, atol=1e-8)
    np.testing.assert_allclose(A.T @ factor(b, transposed=True), b, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("mesh", [LINE, SQUARE], ids=["band", "sparse"])
def test_a_recurrence_solves_its_stages_and_backward_is_its_transpose(mesh, order):
    problem, J, M = stage_matrices(mesh, order)
    tau, w = np.repeat([0.01, 0.03, 0.002], 2), np.tile([1, 2.4], 3)
    if mesh is LINE:
        recurrence = BandRecurrence(Bands(problem.mass, problem.fixed), [J], tau, w)
    else:
        recurrence = SparseRecurrence(StageSolver(problem.stage_pattern(), False, SolverOptions()), [J], tau, w)
    rng, stages = np.random.default_rng(0), slice(2, 6)
    start, loads, direct = (rng.standard_normal((*shape, len(M))) for shape in ((3,), (4, 3), (4,)))

    expected = [start, start]
    for load, length, weight in zip(loads, tau[stages], w[stages], strict=True):
        Y = weight * expected[-1] + (1 - weight) * expected[-2]
        expected.append(np.linalg.solve(dense_stage(problem, J, M, length), M @ Y.T / length + load.T).T)
    states = recurrence.forward(stages, start, loads.copy())
    np.testing.assert_allclose(states, expected[2:], atol=1e-9)

    by_start, by_load = recurrence.backward(stages, direct.copy())
    through_inputs = start @ by_start + np.einsum("sci,si->c", loads, by_load)
    np.testing.assert_allclose(through_inputs, np.einsum("sci,si->c", states, direct))


def test_two_patterns_with_the_same_counts_each_get_their_own_order():
    """A star fills in unless its hub comes last, or last but one."""
    for hub in 0, 5, 0:
        star = np.eye(9)
        star[hub], star[:, hub] = 1, 1
        assert hub in elimination_order(csr_array(star))[-2:]
