"""A source and boundary values that arrive with the frames."""

import numpy as np
import pytest
from support import square

import mras_fem as mf

DT, LAWS = 0.01, ["published", "robust", "least-squares"]


def source(x, y, t):
    """It is constant between two frames."""
    return 30 * np.cos(np.ceil(t / DT - 1e-9) / 3 + 2 * x) + 0 * y


def boundary(x, y, t):
    return x * np.cos(5 * t) + y * np.sin(5 * t)


def problem(**inputs):
    return mf.Problem(square(0.3), mf.Darcy(), order=2, **inputs)


KNOWN = problem(source=source, boundary_values=boundary)
FRAMES = [(t, u.values) for t, u in mf.simulate(KNOWN, 1.5, lambda x, y: x, DT * np.arange(30), order=2)]


def fed(estimator, frames):
    for t, z in frames:
        estimator.update(t, z, source=lambda x, y, now=t: source(x, y, now), boundary_values=boundary)
    return estimator


@pytest.mark.parametrize("order", [1, 2])
def test_a_step_takes_them_in_place_of_the_problem_s(order):
    u = FRAMES[3][1]
    expected = KNOWN.step(1.5, u, 3 * DT, DT, order)
    found = problem(source=7.0).step(1.5, u, 3 * DT, DT, order, source=source, boundary_values=boundary)
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("law", LAWS)
def test_a_law_learns_as_if_it_had_known_them(law):
    expected = mf.Estimator(KNOWN, 1.0, law, unknown="uniform").run(FRAMES).parameter.values
    found = fed(mf.Estimator(problem(), 1.0, law, unknown="uniform"), FRAMES).run([]).parameter.values
    assert found == pytest.approx(expected, rel=2e-3) and (found > 1.005).all()


@pytest.mark.parametrize("law", LAWS)
def test_a_checkpoint_holds_them(law):
    first, second = (mf.Estimator(problem(boundary_values=boundary), 1.0, law, unknown="uniform") for _ in range(2))
    second.restore(fed(first, FRAMES[:14]).checkpoint())
    expected, found = (fed(one, FRAMES[14:]).run([]).parameter.values for one in (first, second))
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("law", LAWS)
def test_an_input_may_be_changed_after_it_has_been_given(law):
    expected, estimator = (mf.Estimator(problem(), 1.0, law, unknown="uniform") for _ in range(2))
    now = []
    for t, z in FRAMES:
        now[:] = [t]
        estimator.update(
            t,
            z,
            source=lambda x, y: source(x, y, now[0]),
            boundary_values=lambda x, y, t: boundary(x, y, min(t, now[0])),
        )
    now[:] = [0.0]
    assert estimator.run([]).parameter.values == pytest.approx(fed(expected, FRAMES).run([]).parameter.values)


def test_a_refused_input_changes_nothing():
    unbroken, estimator = (fed(mf.Estimator(problem(), 1.0, "robust"), FRAMES[:5]) for _ in range(2))
    with pytest.raises(mf.InputError, match="source"):
        estimator.update(*FRAMES[5], source=lambda x, y: np.nan * x)
    with pytest.raises(mf.InputError):
        estimator.update(FRAMES[5][0], FRAMES[5][1][:-1], source=1e6)
    assert np.array_equal(*(fed(one, FRAMES[5:]).parameter.values for one in (estimator, unbroken)))
