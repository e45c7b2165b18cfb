"""The time loop, with every law."""

import gc
import tracemalloc

import numpy as np
import pytest
from support import distance, frames_of, heated, square, two_materials, waves

import mras_fem as mf
from mras_fem.io.results.archive import read_archive, write_archive

LAWS = ["published", mf.PublishedLaw(smoothing_time=0.05, smoothing_length=0.05), "robust", "least-squares"]


@pytest.fixture(scope="module")
def case():
    problem = heated()
    return problem, *frames_of(problem, two_materials, 40, noise=0.01)


@pytest.mark.parametrize("law", LAWS)
def test_refused_frames_leave_the_estimator_as_it_was(case, law):
    problem, frames, _ = case
    estimator, (t, z) = mf.Estimator(problem, 0.7, law).run(frames[:20]), frames[20]
    for time, frame, cause in [
        (frames[19][0], z, "must advance"),
        (np.nan, z, "finite"),
        (t, z[:-1], "shape"),
        (t, np.zeros((8, 8)), "ImageProjector"),
        (t, np.where(z > 2, np.inf, z), "infinite"),
        (t, np.nan * z, "no finite"),
        (t, "frame", "real numbers"),
        (t, lambda x: x, r"\(x, y\)"),
    ]:
        with pytest.raises(mf.InputError, match=cause):
            estimator.update(time, frame)
    unbroken = mf.Estimator(problem, 0.7, law).run(frames)
    np.testing.assert_array_equal(estimator.run(frames[20:]).parameter.values, unbroken.parameter.values)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("stop", [1, 4, 23])
def test_a_stored_snapshot_continues_to_the_solvers_tolerance(case, law, stop):
    problem, frames, _ = case
    write_archive("state.npz", mf.Estimator(problem, 0.7, law).run(frames[:stop]).checkpoint())
    resumed, unbroken = mf.Estimator(problem, 0.7, law), mf.Estimator(problem, 0.7, law).run(frames)
    resumed.restore(read_archive("state.npz", "a snapshot", ()))
    assert distance(resumed.run(frames[stop:]).parameter, unbroken.parameter.values) < 1e-6
    np.testing.assert_allclose(resumed.determinacy.values, unbroken.determinacy.values, atol=1e-4)


@pytest.mark.parametrize("law", LAWS)
def test_frames_and_results_are_copied(case, law):
    problem, frames, _ = case
    estimator, buffer = mf.Estimator(problem, 0.7, law), np.empty(problem.space.size)
    for t, buffer[:] in frames:  # a camera that reuses its buffer
        estimator.update(t, buffer)
        estimator.parameter.values[:] = estimator.state.values[:] = 0
    untouched = mf.Estimator(problem, 0.7, law).run(frames)
    np.testing.assert_array_equal(estimator.run([]).state.values, untouched.state.values)


@pytest.mark.parametrize("law", ["published", "robust", "least-squares"])
def test_memory_does_not_grow(law):
    estimator, sizes = mf.Estimator(heated(h=0.3), 0.7, law, substeps=1), []
    for start in 0, 300, 600:
        if start == 300:  # tracing makes the first fits slow
            tracemalloc.start()
        estimator.run((t, lambda x, y, t=t: waves(x, y, t)) for t in 0.01 * np.arange(start, start + 300))
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 300 * 8 * estimator.problem.space.size / 10


@pytest.mark.parametrize("law", ["published", "robust", "least-squares"])
@pytest.mark.parametrize("boundary", ["dirichlet", "zero-flux", {"left": "zero-flux"}])
def test_uneven_steps_and_any_boundary(law, boundary):
    def source(x, y, t):
        return 20 * (np.cos(3 * x) * np.cos(5 * t) + np.cos(3 * y) * np.sin(5 * t))

    problem = mf.Problem(square(0.3), mf.Darcy(), source, boundary=boundary)
    times = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.02, 1200))
    estimator = mf.Estimator(problem, 1.0, law, substeps=1).run(mf.simulate(problem, 0.5, 0.0, times))
    assert distance(estimator.parameter, 0.5) < 0.05


@pytest.mark.parametrize("law", ["published", "robust", "least-squares"])
def test_one_unknown_for_each_region(law):
    problem = heated(h=0.25)
    left = problem.mesh.centres[:, 0] < 0.5
    frames, truth = frames_of(problem, np.where(left, 1, 0.4), 1500 if law == "published" else 200, dt=0.05)
    q = mf.Estimator(problem, 0.7, law, unknown=left, substeps=1).run(frames).parameter.values
    assert len(set(q)) == 2 and distance(q, truth) < 0.02


def test_divergence_says_when_and_keeps_the_last_good_frame():
    problem = mf.Problem(square(), mf.Darcy())
    estimator = mf.Estimator(problem, 1, "published")
    with pytest.raises(mf.DivergenceError, match="diverged at t = .*robust"):
        estimator.run((t, lambda x, y, t=t: 500 * waves(x, y, t) * x) for t in 0.1 * np.arange(100))
    assert np.isfinite(estimator.parameter.values).all() and estimator.time == pytest.approx(
        0.1 * (estimator.frames - 1)
    )
