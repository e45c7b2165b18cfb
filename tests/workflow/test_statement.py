"""Unknowns anywhere in an experiment, with first guesses and priors. The readings come from closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc
from support import command, method_of_lines

import mras_fem as mf

pytestmark = pytest.mark.usefixtures("no_figures")

TIMES, PLACES = np.linspace(0, 1, 73), np.linspace(0.1, 0.9, 5)
CLOSED = "--domain 0:1 --boundary zero-flux"
ON, OFF = 0.2137, 0.2391


def fit(capsys, readings, flags, status=0, noise=0.002):
    noisy = np.random.default_rng(0).normal(readings, noise * np.ptp(readings))
    np.savez("rod.npz", readings=noisy, times=TIMES, positions=PLACES)
    return command(capsys, "identify", "rod.npz", "--uniform", "--json", *flags.split(), status=status)


def assert_found(summary, **truth):
    assert set(summary["estimates"]) == set(truth) and not summary["warnings"]
    for name, true in truth.items():
        value, sd = summary["estimates"][name].values()
        assert abs(value - true) < 3 * sd < 0.05 * abs(true), name


def soaked(inside=2.0, outside=7.0):
    """A long rod whose left end is held at a new value."""
    return inside + (outside - inside) * erfc(PLACES / np.sqrt(0.8 * TIMES[:, None] + 1e-30))


def cooled():
    return method_of_lines(lambda u: 0 * u, [0.3], lambda x: [5 + 0 * x], TIMES, PLACES, 0.8, 1.0)[..., 0]


@pytest.mark.parametrize(
    "flags",
    [
        "--boundary-values fit --initial-state fit",
        "--fit boundary_values=7e6,initial_state",
        "--boundary-values fit --fit boundary_values=1,initial_state=-40,diffusivity=2e-7",
    ],
)
def test_boundary_values_and_a_first_state(capsys, flags):
    summary = fit(capsys, soaked(), f"--domain 0:3 --boundary right=zero-flux {flags}")
    assert_found(summary, diffusivity=0.2, boundary_values=7, initial_state=2)


@pytest.mark.parametrize("guess", [2e-7, 2e5])
def test_a_guess_that_is_off_by_a_million(capsys, guess):
    flags = f"--domain 0:3 --boundary right=zero-flux --boundary-values 7 --initial-state 2 --initial-guess {guess}"
    assert_found(fit(capsys, soaked(), flags), diffusivity=0.2)


@pytest.mark.parametrize(
    ("flags", "truth"),
    [
        ("robin:fit:1 --set diffusivity=0.3", {"transfer": 0.8}),
        ("robin:0.8:fit", {"diffusivity": 0.3, "wall_ambient": 1}),
        ("robin:fit:fit --fit transfer=1e5", {"diffusivity": 0.3, "transfer": 0.8, "wall_ambient": 1}),
        ("robin:fit:fit --set wall_ambient=1", {"diffusivity": 0.3, "transfer": 0.8}),
    ],
)
def test_unknowns_in_a_wall(capsys, flags, truth):
    flags = f"--domain 0:1 --initial-state 5 --boundary left=zero-flux,right={flags}"
    assert_found(fit(capsys, cooled(), flags), **truth)


def test_a_steady_source(capsys):
    readings = np.exp(-0.2 * np.pi**2 * TIMES[:, None]) * np.cos(np.pi * PLACES) + 3 * TIMES[:, None]
    assert_found(fit(capsys, readings, f"{CLOSED} --source fit"), diffusivity=0.2, source=3)


def test_a_square_pulse_of_unknown_power_takes_few_time_steps():
    t, rate = TIMES[:, None], 0.2 * np.pi**2
    heated = np.clip(t, ON, OFF) - ON
    shape = -np.expm1(-rate * heated) / rate * np.exp(-rate * np.maximum(t - OFF, 0)) * np.cos(np.pi * PLACES)
    readings = np.random.default_rng(0).normal(40 * (heated + shape), 0.002)
    problem = mf.Problem(
        mf.Mesh.interval(0, 1, 0.1),
        mf.Darcy(),
        lambda power, x, t: power * (1 + np.cos(np.pi * x)) * (ON < t <= OFF),
        boundary="zero-flux",
        unknowns={"power": mf.Number()},
    )
    frames = zip(TIMES, readings, strict=True)
    found = mf.BatchFit(problem, frames, unknown="uniform", sensors=PLACES, initial_state=0).run()
    assert [value for value, _ in found.estimates.values()] == pytest.approx([0.2, 40], rel=0.003)
    assert len(found.cost.model.knots) < len(TIMES) + 10


def test_a_function_in_a_file_asks_for_its_unknown(capsys):
    Path("start.py").write_text("import numpy as np\ndef u(height, x):\n    return height * np.cos(np.pi * x)\n")
    readings = 4 * np.exp(-0.2 * np.pi**2 * TIMES[:, None]) * np.cos(np.pi * PLACES)
    assert_found(fit(capsys, readings, f"{CLOSED} --initial-state start.py:u --fit height"), diffusivity=0.2, height=4)


@pytest.mark.parametrize("sign", ["+-", "±", "+/-"])
def test_a_prior_and_the_data_add_their_precisions(capsys, sign):
    flags = "--domain 0:3 --boundary right=zero-flux --initial-state 2"
    alone = fit(capsys, soaked(), f"{flags} --boundary-values fit", noise=0.05)
    value, sd = alone["estimates"]["boundary_values"].values()
    both = fit(capsys, soaked(), f"{flags} --set boundary_values={value + 2 * sd}{sign}{sd}", noise=0.05)
    combined, narrower = both["estimates"]["boundary_values"].values()
    assert combined == pytest.approx(value + sd, abs=0.1 * sd) and narrower == pytest.approx(sd / 2**0.5, rel=0.1)


def test_the_doubt_in_what_is_known_reaches_the_error_bar(capsys):
    """Only loss - growth shows in the readings."""
    readings = np.exp(-(0.2 * np.pi**2 + 1) * TIMES[:, None]) * np.cos(np.pi * PLACES) + np.exp(-TIMES[:, None])
    loss = fit(capsys, readings, f"{CLOSED} --fit loss --set growth=2+-0.05")["estimates"]["loss"]
    assert loss == pytest.approx({"value": 3, "sd": 0.05}, rel=0.02)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--fit los", "no term 'los'"),
        ("--set transfer=1", "no term 'transfer'"),
        ("--source 2 --fit source", "both given and named"),
        ("--map loss=1+-1", "no standard deviation"),
        ("--set loss=1+-0", "must be positive"),
        ("--set diffusivity=-1+-1", "must be positive"),
        ("--initial-state fit --method online", "use a batch fit"),
        ("--map initial_state", "must be a Number"),
    ],
)
def test_what_cannot_be_meant_is_refused(capsys, flags, words):
    assert words in fit(capsys, soaked(), f"{CLOSED} {flags}", status=2)
