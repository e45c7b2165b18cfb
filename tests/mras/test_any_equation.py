"""Both gradient laws on every kind of term. The frames come from another mesh, and steps of another order."""

import numpy as np
import pytest
from support import distance, square

import mras_fem as mf
from mras_fem.mras.samples import Samples
from mras_fem.mras.scaling import scaled

FIELD, NUMBER, POSITIVE = mf.Map(), mf.Number(), mf.Number(positive=True)


def hills(x, y=0.0):
    return 1.5 + 0.5 * np.sin(3 * x) * np.cos(2 * y)


def turning(x, y, t):
    return 4 + 1.5 * (x * np.cos(3 * t) + y * np.sin(3 * t))


def sphere(h):
    return mf.Mesh.interval(0, 1, h / 4, "sphere")


# The model, the truth, and what else the problem has.
CASES = {
    "a known k(u)": (mf.Model(lambda u: 0.1 + 0.02 * u**2, lambda q, u: q * u), hills, {}),
    "k(q, u)": (mf.Model(lambda q, u: q * (1 + 0.1 * u**2)), hills, {}),
    "a term in t": (mf.Model(0.1, lambda q, t: -q * (2 + np.sin(t))), hills, {}),
    "a Neumann flux": (mf.Darcy(), hills, {"boundary": {"left": mf.Flux(2.0)}}),
    "a cubic in q": (mf.Model(lambda u: 0.1 + 0.02 * u**2, lambda q, u: q**3 * u), hills, {}),
    "an exponential": (mf.Model(np.exp), hills, {"source": 20}),
    "advection": (
        mf.Model(lambda D: D, velocity=lambda v: (v, 0), unknowns={"D": NUMBER, "v": NUMBER}),
        {"D": 0.5, "v": 2},
        {},
    ),
    "a smooth velocity": (mf.Model(0.3, velocity=lambda v: (v, 0), unknowns={"v": mf.Map(by="smooth")}), hills, {}),
    "a storage": (
        mf.Model(lambda D: D, storage=lambda c: c, unknowns={"D": POSITIVE, "c": POSITIVE}),
        {"D": 0.5, "c": 2},
        {},
    ),
    "a tensor": (
        mf.Model(lambda a, b: mf.Tensor(a, b, 0.1), unknowns={"a": POSITIVE, "b": POSITIVE}),
        {"a": 1.5, "b": 0.6},
        {},
    ),
    "a Robin condition": (mf.Model(0.5), 2.0, {"boundary": {"left": mf.Robin(POSITIVE, 1.0)}}),
    "a source": (mf.Model(0.3), hills, {"source": FIELD}),
    "two species": (
        mf.Model(
            lambda D: (D, 0.2),
            lambda a, b, k: (k * a * b, -k * a * b),
            species=("a", "b"),
            unknowns={"D": FIELD, "k": NUMBER},
        ),
        {"D": hills, "k": 0.1},
        {"boundary_values": (turning, lambda x, y, t: 1 + x * np.sin(t))},
    ),
    "a sphere": (mf.NonlinearPotential(), hills, {"mesh": sphere}),
}


@pytest.mark.parametrize("name", CASES)
def test_both_laws_find_every_unknown(name):
    model, truth, more = CASES[name]
    options = {"mesh": square, "source": 5, "boundary_values": turning} | more
    mesh = options.pop("mesh")
    problem, finer = (mf.Problem(mesh(h), model, **options) for h in (0.25, 0.2))
    states = mf.simulate(finer, truth, 4.0, np.arange(-0.5, 6, 0.02), order=2)
    frames = [(t, problem.field(u)) for t, u in states if t >= 0]
    samples = Samples()
    for t, z in frames:
        samples.add(t, z.values, None)
    published, guess = scaled(problem, mf.PublishedLaw(), samples, dt=0.02)
    truths = truth if isinstance(truth, dict) else dict.fromkeys(problem.unknowns, truth)
    for law, start in ("robust", None), (published, dict.fromkeys(truths, 1.0)):
        estimates = mf.Estimator(problem, start, law).run(frames).estimates
        for unknown, (value, _) in estimates.items():
            error = mf.Truth(problem.mesh, truths[unknown]).error(value + 0 * guess[0] if np.isscalar(value) else value)
            assert error < 0.1, (law, unknown)


@pytest.mark.parametrize("law", ["published", "robust"])
def test_the_model_starts_from_a_given_initial_state(law):
    problem = mf.Problem(square(0.3), mf.Darcy(), 5, boundary_values=turning)
    frames = list(mf.simulate(problem, 1.5, lambda x, y: turning(x, y, 0), np.arange(0, 12, 0.02)))
    estimator = mf.Estimator(problem, 1.0, law, initial_state=3.0).run(frames[:1])
    assert (estimator.state.values[problem.free] == 3).all()
    assert mf.Truth(problem.mesh, 1.5).error(estimator.run(frames[1:]).parameter) < 0.1


@pytest.mark.parametrize("law", ["published", "robust"])
@pytest.mark.parametrize(
    ("stated", "given", "cause"),
    [
        ({}, {"sensors": [(0.5, 0.5)]}, "sensors"),
        ({}, {"instrument": mf.Instrument(lambda u: u**2)}, "an instrument"),
        ({}, {"initial_state": mf.Number()}, "initial state"),
        ({"boundary_values": mf.Number()}, {}, "outside the equation"),
    ],
)
def test_what_needs_least_squares_is_refused(law, stated, given, cause):
    with pytest.raises(mf.InputError, match=f"{cause}.*least-squares"):
        mf.Estimator(mf.Problem(square(0.4), mf.Darcy(), **stated), 1.0, law, **given)


@pytest.mark.parametrize("law", ["published", "robust"])
@pytest.mark.parametrize(
    ("unknown", "limits"), [(mf.Map(positive=True), (0, 9)), (mf.Map(bounds=(-0.2, 0.3)), (-0.2, 0.3))]
)
def test_bounds_hold_at_every_frame(law, unknown, limits):
    def problem(unknown):
        return mf.Problem(
            square(0.3), mf.Model(0.3, lambda q, u: q * u, unknowns={"q": unknown}), boundary_values=turning
        )

    seen = []
    frames = mf.simulate(problem(FIELD), lambda x, y: 2 * x - 1, 4.0, np.arange(0, 3, 0.02))
    mf.Estimator(problem(unknown), 0.1, law).run(frames, callback=lambda one: seen.append(one.parameter.values))
    assert len(seen) == 150 and limits[0] <= np.min(seen) < limits[0] + 0.01 and 0.25 < np.max(seen) <= limits[1]
    assert not unknown.positive or np.min(seen) > 0


def test_linear_elements_do_not_lose_the_diffusion():
    """Δz is zero inside each cell, so the term with σ must take it from the kinks between the cells."""

    def frame(x, y, t):
        return 2 + np.sin(2 * x + t) * np.cos(y) / 2

    def source(x, y, t):
        q, z = 1 + x * y, frame(x, y, t)
        return np.cos(2 * x + t) * np.cos(y) / 2 + 5 * (z - 2) + (q + q ** (5 / 3)) * z

    problem = mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), h=0.1), mf.NonlinearPotential(), source, order=1)
    frames = ((t, frame(*problem.space.nodes.T, t)) for t in np.arange(0, 3, 0.02))
    found = mf.Estimator(problem, 0, "published").run(frames).parameter
    assert distance(found, 1 + problem.mesh.centres.prod(axis=1)) < 0.1  # without them, 0.4
