import numpy as np
import pytest
from support import distance, frames_of, heated, square, two_materials, waves

import mras_fem as mf
from mras_fem.fitting.propagation import Propagator, Schedule
from mras_fem.fitting.quality import judge, replay
from mras_fem.fitting.trajectory import Trajectory
from mras_fem.solvers.solver import SolverOptions


def trajectory(problem, q, u0, substeps=None, frames=3, t_end=0.2):
    schedule, times = Schedule(problem, frames, substeps), np.linspace(0, t_end, frames)
    intervals = [list(schedule.between(a, u0, b, u0)) for a, b in zip(times, times[1:], strict=False)]
    return Trajectory(problem, Propagator.template(problem, SolverOptions(tolerance=1e-13)), intervals, q, u0)


@pytest.mark.parametrize(("model", "accuracy"), [(mf.Darcy(), 1e-5), (mf.FisherKPP(), 0.02), (mf.AllenCahn(), 0.05)])
def test_tangent_and_adjoint(model, accuracy):
    problem, generator = heated(model, h=0.4), np.random.default_rng(0)
    q, dq = generator.uniform(0.5, 1, (2, len(problem.mesh.areas)))
    u0, du0 = problem.field(lambda x, y: waves(x, y, 0)).values, problem.free * generator.random(problem.space.size)
    run, moved = trajectory(problem, q, u0), trajectory(problem, q + 1e-6 * dq, u0 + 1e-6 * du0)
    change, loads = run.tangent(dq, du0), generator.standard_normal(run.states.shape)
    # With a reaction, the tangent leaves out how the stabilising damping moves with q.
    assert distance(change[1:], (moved.states - run.states)[1:] / 1e-6) < accuracy
    by_q, by_u0 = run.adjoint(loads)
    assert by_q @ dq + by_u0 @ du0 == pytest.approx((loads * change).sum(), rel=1e-9)


def test_default_steps_are_of_second_order():
    problem = mf.Problem(square(0.1), mf.Darcy(), boundary="zero-flux")
    u0, q, errors = np.cos(np.pi * problem.space.nodes[:, 0]), np.ones(len(problem.mesh.areas)), []
    for frames in 33, 65:
        last = trajectory(problem, q, u0, frames=frames, t_end=0.5).states[-1]
        errors.append(distance(last, np.exp(-(np.pi**2) / 2) * u0))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("model", [mf.Darcy(), mf.NonlinearPotential()])
@pytest.mark.parametrize("guess", [None, 20.0])
def test_eight_frames_are_enough(model, guess):
    problem = heated(model, h=0.2)
    frames, truth = frames_of(problem, two_materials, 141, dt=0.005)
    assert distance(mf.BatchFit(problem, frames[::20], guess).run().parameter, truth) < 0.06


def test_a_noisy_first_frame_adds_no_bias():
    problem = heated(h=0.2)
    frames = frames_of(problem, 0.3, 10, dt=0.05, noise=0.02)[0]
    assert distance(mf.BatchFit(problem, frames, unknown="uniform", substeps=1).run().parameter, 0.3) < 0.02


@pytest.mark.parametrize(("length", "time", "amplitude"), [(1e-6, 1e3, 1e6), (1e5, 1e-6, 1e-4)])
def test_units_rescale_the_fit(length, time, amplitude):
    def fit(length, time, amplitude):
        problem = mf.Problem(mf.Mesh(length * mesh.points, mesh.triangles), mf.Darcy(), 3 * amplitude / time)
        scaled = [(time * t, amplitude * z) for t, z in frames]
        return mf.BatchFit(problem, scaled, substeps=1).run().parameter.values * time / length**2

    mesh, frames = square(0.3), frames_of(heated(h=0.3), two_materials, 6, dt=0.1, noise=0.005)[0]
    np.testing.assert_allclose(fit(length, time, amplitude), fit(1, 1, 1), rtol=1e-3)


def test_quality_tells_noise_from_a_wrong_coefficient():
    problem = heated()
    frames, truth = frames_of(problem, 0.3, 100, noise=0.03)
    right, wrong = (judge(problem, replay(problem, q, frames, 1)) for q in (truth, truth / 5))
    assert right.warning is None and right.misfit == pytest.approx(0.03, rel=0.2) and right.systematic < 0.01
    assert "is not noise" in wrong.warning
