import numpy as np
import pytest
from support import distance, frames_of, heated, square, two_materials

import mras_fem as mf
from mras_fem.instruments.observation import Observation
from mras_fem.least_squares.quality import judge, replay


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
    right, wrong = (judge(Observation(problem), replay(problem, q, frames, 1)) for q in (truth, truth / 5))
    assert right.warning is None and right.misfit == pytest.approx(0.03, rel=0.2) and right.systematic < 0.01
    assert "is not noise" in wrong.warning
