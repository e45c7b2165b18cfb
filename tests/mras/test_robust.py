import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import distance, frames_of, heated, square, two_materials, waves

import mras_fem as mf
from mras_fem.mras.interfaces import unmix
from mras_fem.mras.penalty import denoise

BARE = mf.PublishedLaw(smoothing_time=0)
MODELS = {
    "darcy": mf.Darcy(),
    "potential": mf.NonlinearPotential(),
    "exponential diffusivity": mf.Model(np.exp),
    "resistance": mf.Model(lambda q: 1 / q),
    "saturating uptake": mf.Model(0.2, lambda q, u: 3 * q * u / (1 + u * u)),
    "growth": mf.Model(0.3, lambda q, u: -q * u * (1 - u / 8)),
    "q in both": mf.Model(lambda q: q, lambda q, u: q * u),
}


@pytest.fixture(scope="module")
def case():
    problem = heated()
    return problem, *frames_of(problem, two_materials, 400, noise=0.05)


def jumps(mesh, q):
    return abs(np.diff(q[mesh.neighbours[0]])).ravel()


@pytest.mark.parametrize("name", MODELS)
def test_any_model_without_a_first_guess(name):
    problem = heated(MODELS[name])
    frames, truth = frames_of(problem, two_materials, 500, noise=0.01)
    assert distance(mf.Estimator(problem).run(frames).parameter, truth) < 0.08


@pytest.mark.parametrize("guess", [1e-3, 30])
def test_a_first_guess_that_is_far_off(case, guess):
    problem, frames, truth = case
    assert distance(mf.Estimator(problem, guess).run(frames).parameter, truth) < 0.1


def test_bounds_that_allow_no_diffusion_are_refused(case):
    with pytest.raises(mf.InputError, match="bounds"):
        mf.Estimator(case[0], law=mf.RobustLaw(bounds=(-2, -1))).run(case[1])


@pytest.mark.parametrize(("model", "guess"), [(mf.Darcy(), None), (mf.Darcy(), 0.3), (mf.Model(np.exp), None)])
def test_a_small_spot_on_a_noisy_background_gets_no_ring(model, guess):
    problem = mf.Problem(square(0.1), model)
    add_noise, squared_radius = mf.Noise(problem, 0.02), ((problem.space.nodes - 0.5) ** 2).sum(axis=1)
    variances = {t: 0.004 + 2 * 0.01 * t for t in np.linspace(0, 1, 300)}
    estimator = mf.Estimator(problem, guess).run(
        (t, add_noise(1 - 0.003 / v * np.exp(-squared_radius / 2 / v))) for t, v in variances.items()
    )
    known = estimator.determinacy.values >= 0.5
    k = model.k_terms[0]({model.first: estimator.parameter.values[known]})
    assert 0.2 < known.mean() < 0.7 and distance(k, 0.01) < 0.1


def test_noise_ruins_the_bare_published_law_but_not_this_one(case):
    problem, frames, truth = case
    robust, published = (mf.Estimator(problem, 0.7, law).run(frames) for law in ("robust", BARE))
    assert distance(robust.parameter, truth) < 0.15 < 0.5 < distance(published.parameter, truth)
    clean = frames_of(problem, two_materials, 400)[0][-1][1]
    assert distance(robust.state, clean) < 0.2 * distance(frames[-1][1], clean)


@settings(max_examples=8)
@given(
    *[st.floats(-6, 6).map(lambda power: 10**power)] * 3,
    st.sampled_from([0.7, 0.0, None]),
    st.sampled_from(["edges", "smooth"]),
)
def test_units_rescale_the_answer_and_nothing_else(length, time, amplitude, guess, regularisation):
    problem, law = heated(h=0.3), mf.RobustLaw(regularisation=regularisation)
    frames = frames_of(problem, two_materials, 60, noise=0.02)[0]
    for _, z in frames:
        z[~problem.free] += 0.01
    plain = mf.Estimator(mf.Problem(problem.mesh, mf.Darcy(), 3.0), guess, law).run(frames)
    rescaled = mf.Problem(
        mf.Mesh(length * problem.mesh.points, problem.mesh.triangles), mf.Darcy(), 3 * amplitude / time
    )
    unit = length**2 / time
    scaled = mf.Estimator(rescaled, guess and guess * unit, law).run((time * t, amplitude * z) for t, z in frames)
    np.testing.assert_allclose(scaled.parameter.values / unit, plain.parameter.values, rtol=1e-6)
    np.testing.assert_allclose(scaled.state.values / amplitude, plain.state.values, rtol=1e-6)
    np.testing.assert_allclose(scaled.determinacy.values, plain.determinacy.values, atol=1e-6)


@settings(max_examples=5)
@given(*[st.floats(-6, 6).map(lambda power: 10**power)] * 2)
def test_units_of_a_reaction_rate(length, time):
    def estimate(length, time):
        mesh = mf.Mesh(length * problem.mesh.points, problem.mesh.triangles)
        rescaled = mf.Problem(mesh, mf.Model(0.2 * length**2 / time, lambda q, u: q * u), 3 / time)
        return time * mf.Estimator(rescaled).run((time * t, z) for t, z in frames).parameter.values

    problem = heated(mf.Model(0.2, lambda q, u: q * u), h=0.3)
    frames = frames_of(problem, two_materials, 60, noise=0.02)[0]
    np.testing.assert_allclose(estimate(length, time), estimate(1, 1), rtol=1e-5)


def test_settings_take_effect(case):
    problem, frames, truth = case

    def run(**options):
        return mf.Estimator(problem, 0.7, mf.RobustLaw(**options)).run(frames[:200]).parameter.values

    edges, smooth, none = (jumps(problem.mesh, run(regularisation=kind)) for kind in ("edges", "smooth", "none"))
    assert np.median(edges) < np.median(smooth) < np.median(none)
    assert smooth.max() < edges.max()
    bounded = run(bounds=(0.5, 0.8))
    assert 0.5 <= bounded.min() < 0.52 and 0.78 < bounded.max() <= 0.8
    assert distance(run(gain=1e-4), 0.7) < 0.05
    assert np.ptp(run(strength=100)) < 0.5 * np.ptp(truth)


def test_forgetting_follows_a_change():
    problem = heated(h=0.25)
    before = list(mf.simulate(problem, 1.0, 2.0, 0.01 * np.arange(801)))
    frames = before[:-1] + list(mf.simulate(problem, 0.5, before[-1][1], 8 + 0.01 * np.arange(150)))
    forgetful, steadfast = (mf.Estimator(problem, 1, mf.RobustLaw(forgetting_time=t)).run(frames) for t in (0.5, None))
    assert distance(forgetful.parameter, 0.5) < 0.05 < 0.3 < distance(steadfast.parameter, 0.5)


def test_scattered_missing_values_are_left_out(case):
    problem, frames, truth = case
    generator = np.random.default_rng(0)
    estimator = mf.Estimator(problem, 0.7).run(
        (t, np.where(generator.random(len(z)) < 0.3, np.nan, z)) for t, z in frames
    )
    assert distance(estimator.parameter, truth) < 0.2 and np.isfinite(estimator.state.values).all()


def test_a_masked_part_is_undetermined_and_drawn_grey(case):
    problem, frames, truth = case
    hidden = np.hypot(*(problem.space.nodes - 0.25).T) < 0.3
    estimator = mf.Estimator(problem, 0.7).run((t, np.ma.array(z, mask=hidden)) for t, z in frames)
    away = np.hypot(*(problem.mesh.centres - 0.25).T)
    assert (estimator.determinacy.values[away < 0.15] < 0.5).all() and (
        estimator.determinacy.values[away > 0.45] > 0.5
    ).all()
    assert distance(estimator.parameter.values[away > 0.45], truth[away > 0.45]) < 0.2
    assert estimator.parameter.plot().collections[0].get_array().mask[away < 0.15].all()


@pytest.mark.parametrize("noise", [0, 0.02])
def test_flat_frames_determine_nothing(noise):
    problem = mf.Problem(square(), mf.Darcy())
    add_noise = mf.Noise(problem, noise)
    estimator = mf.Estimator(problem, 0.7).run((0.01 * n, add_noise(np.ones(problem.space.size))) for n in range(300))
    assert np.mean(estimator.determinacy.values >= 0.5) < 0.05


def test_substeps_help_between_distant_frames():
    problem = mf.Problem(square(0.25), mf.Darcy(), 3.0, boundary_values=waves)
    frames = list(mf.simulate(problem, 0.1, 2.0, 0.01 * np.arange(1500)))[::10]
    one, ten = (distance(mf.Estimator(problem, 0.2, substeps=n).run(frames).parameter, 0.1) for n in (1, 10))
    assert ten < one / 2


@pytest.mark.parametrize(("limit", "stiffness", "jump"), [(0.1, 0, 0.8), (0.6, 0, 0), (0, 1, 1 / 3), (0.1, 1, 0.8 / 3)])
def test_the_regularising_step_on_two_triangles(limit, stiffness, jump):
    terms = np.full(1, float(limit)), np.full(1, float(stiffness))
    q = denoise(np.array([1.0, 0.0]), np.ones(2), np.array([[0, 1]]), *terms, 5, np.zeros(1))
    np.testing.assert_allclose(q, [0.5 + jump / 2, 0.5 - jump / 2])


def test_unmixing_changes_only_the_cut_triangle():
    # As a harmonic mean of 1 and 9, 1.8 is half and half, with the mean 5.
    q = unmix(lambda q: q, np.array([1, 1, 1.8, 9, 9]), np.array([[0, 1], [1, 2], [2, 3], [3, 4]]))
    np.testing.assert_allclose(q, [1, 1, (1.8 + 5) / 2, 9, 9])
