"""Terms that are infinite at a state which only noise reaches."""

import numpy as np
import pytest
from support import square

import mras_fem as mf
from mras_fem.inverse.poles import find_pole
from mras_fem.problems.dynamics import Dynamics


def pole(reaction, low=-0.1, high=1.0):
    problem = mf.Problem(square(0.4), mf.Model(1.0, reaction))
    dynamics = Dynamics(problem, {"q": np.full(len(problem.mesh.areas), 0.05)})
    return find_pole(dynamics, np.outer([low, high], np.ones(problem.space.size)), 0.0)


@pytest.mark.parametrize(
    ("reaction", "place"),
    [
        (lambda q, u: u / (q + u), -0.05),
        (lambda q, u: q / (u - 0.7) ** 2, 0.7),
        (lambda q, u: q * np.tan(2 * u), 0.785),
    ],
)
def test_a_pole_is_found(reaction, place):
    assert f"infinite at u = {place}," in pole(reaction)


@pytest.mark.parametrize(
    "reaction",
    [
        lambda q, u: u / (q + np.maximum(u, 0)),
        lambda q, u: u / (3 * q + u),
        lambda q, u: q * abs(u),
        lambda q, u: q * (u > 0.5),
        lambda q, u: q * np.exp(30 * u),
        lambda q, u: u**2 / (q**2 + u**2),
        lambda q, u: q * np.sqrt(u),
        lambda q, u: 0 * q * u,
    ],
)
def test_kinks_steps_and_steep_terms_are_no_poles(reaction):
    assert pole(reaction) is None


def uptake(noise):
    """A spot that spreads with the diffusivity 0.5 and is taken up at 0.3 u / (0.05 + u), by finite differences."""
    y, x = 0.4 * (np.indices((24, 30)) + 0.5)
    u, frames = np.exp(-((x - 5) ** 2 + (y - 5) ** 2) / 6), []
    for _ in range(12):
        frames.append(u)
        for _ in range(100):
            edged = np.pad(u, 1, "edge")
            laplacian = (edged[2:, 1:-1] + edged[:-2, 1:-1] + edged[1:-1, 2:] + edged[1:-1, :-2] - 4 * u) / 0.16
            u = u + 0.001 * (0.5 * laplacian - 0.3 * u / (0.05 + u))
    frames += noise * np.random.default_rng(0).standard_normal(np.shape(frames))
    return mf.Recording(frames, 0.1 * np.arange(12), mf.PixelGrid(x[0], y[:, 0]))


@pytest.mark.parametrize(
    ("reaction", "noise", "is_warned"),
    [
        (lambda V, K, u: V * u / (K + u), 0.03, True),
        (lambda V, K, u: V * u / (K + u), 0.06, True),
        (lambda V, K, u: V * u / (K + np.maximum(u, 0)), 0.03, False),
    ],
)
def test_a_fit_warns_if_the_noise_reaches_a_pole(reaction, noise, is_warned):
    model = mf.Model(lambda D: D, reaction, unknowns={name: mf.Number(0.3, positive=True) for name in "DVK"})
    result = mf.identify(uptake(noise), model, boundary="zero-flux", h=2, substeps=4 if is_warned else None)
    assert any("the model is infinite at u = -" in text for text in result.summary["warnings"]) == is_warned
    assert is_warned or abs(result.estimates["K"].value - 0.05) < 3 * result.estimates["K"].sd
