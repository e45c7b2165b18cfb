"""The best step within bounds, and the fits that depend on it."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import method_of_lines

import mras_fem as mf
from mras_fem.least_squares.bounded import within


@pytest.mark.parametrize("size", [2, 5, 30])
def test_the_step_is_that_of_an_independent_solver(size):
    rng = np.random.default_rng(size)
    for _ in range(100):
        root = rng.standard_normal((size, size)) + 3 * rng.standard_normal(size)  # strongly correlated columns
        free = 5 * rng.standard_normal(size)
        low, high = -rng.random(size), np.where(rng.random(size) < 0.2, np.inf, rng.random(size))
        best = lsq_linear(root, root @ free, (low, high), method="bvls", tol=1e-14)
        step, held = within(free, np.linalg.inv(root.T @ root), low, high)
        assert step == pytest.approx(best.x, abs=1e-5) and (held == (best.active_mask != 0)).all()


def test_predator_and_prey_need_no_first_guess():
    def start(x):
        return [0.2 + np.exp(-((x - 0.3) ** 2) / 0.03), 0.1 + 0.6 * np.exp(-((x - 0.6) ** 2) / 0.04)]

    def reaction(a, b, r, c, m):
        return -r * a * (1 - a) + c * a * b, -c * a * b + m * b

    truth = {"Da": 0.01, "Db": 0.003, "r": 0.8, "c": 1.2, "m": 0.5}
    mesh, times = mf.Mesh.interval(0, 1, 0.05), np.linspace(0, 6, 25)
    frames = method_of_lines(
        lambda u: np.array(reaction(*u, 0.8, 1.2, 0.5)), [0.01, 0.003], start, times, mesh.points[:, 0]
    )
    frames += np.random.default_rng(0).normal(0, 0.003, frames.shape)
    unknowns = {name: mf.Number(positive=True) for name in truth}
    model = mf.Model(species=("a", "b"), diffusivity=lambda Da, Db: (Da, Db), reaction=reaction, unknowns=unknowns)
    result = mf.identify(mf.Recording(frames, times, mesh=mesh), model, boundary="zero-flux")
    assert {name: value for name, (value, _) in result.estimates.items()} == pytest.approx(truth, rel=0.05)
