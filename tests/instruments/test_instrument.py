"""What stands between the state and the data, on data from closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import command

import mras_fem as mf
from mras_fem.instruments.timing import Timing

D, X, TIMES = 0.1, np.linspace(0, 1, 7), np.linspace(0, 2, 60)
K = {"k": mf.Number(1.0)}


def cosines(x, t):
    """On a closed line."""
    return 1 + sum(np.exp(-D * (n * np.pi) ** 2 * t) * np.cos(n * np.pi * x) / (n + 1) for n in (1, 2))


def noisy(readings, sd=0.001):
    return np.random.default_rng(0).normal(readings, sd)


def close(estimate, truth, share):
    return abs(estimate.value - truth) < 3.5 * estimate.sd < share * abs(truth)


def test_a_lag_and_a_clock_against_an_ode_solver():
    t = np.linspace(0, 10, 81)
    exact = solve_ivp(lambda t, y: (np.sin(t) - y) / 0.7, (0, 10), [0], dense_output=True, rtol=1e-9, atol=1e-12).sol
    assert Timing(t, 0.7, 0.3)(np.sin(t)[:, None])[3:, 0] == pytest.approx(exact(t[3:] - 0.3)[0], abs=1e-3)


@pytest.mark.parametrize(("method", "share"), [("batch", 0.02), ("online", 0.2)])
def test_a_response_with_an_unknown_of_its_own(method, share):
    recording = mf.Recording(noisy(np.exp(-1.3 * cosines(X, TIMES[:, None]))), TIMES, sensors=X)
    instrument = mf.Instrument(lambda u, k: np.exp(-k * u), unknowns=K)
    known = {"boundary": "zero-flux", "initial_state": lambda x: cosines(x, 0)}
    result = mf.identify(recording, unknown="uniform", instrument=instrument, method=method, **known)
    assert close(result.estimates["diffusivity"], D, share) and close(result.estimates["k"], 1.3, share)


def test_an_instrument_from_a_file(capsys, tmp_path):
    y, x = np.mgrid[0:1:20j, 0:1:20j]
    frames = noisy(cosines(x, TIMES[::5, None, None]) ** 2 + 0 * y)
    np.savez("film.npz", frames=frames, times=TIMES[::5], x=x[0], y=y[:, 0])
    (tmp_path / "camera.py").write_text("import mras_fem as mf\nsquare = mf.Instrument(lambda u: u**2)\n")
    summary = command(
        capsys, "identify", "film.npz", "--uniform", "--instrument", f"{tmp_path}/camera.py:square", "--json"
    )
    assert summary["parameter"] == pytest.approx(D, rel=0.01) and not summary["warnings"]


@pytest.mark.parametrize("sensor", [mf.Outflow("right"), mf.Amount()])
def test_a_slab_that_empties_through_one_face(sensor):
    """Its amount is Σ 2 / q² exp(-D q² t), with q = (n + ½) π, and its outflow is minus the rate of that."""
    q, t = (np.arange(200)[:, None] + 0.5) * np.pi, np.linspace(0, 6, 41)
    weights = 2 / q**2 if isinstance(sensor, mf.Amount) else 2 * D
    readings = np.where(t > 0, noisy((weights * np.exp(-D * q**2 * t)).sum(axis=0), 3e-4), np.nan)
    recording = mf.Recording(readings[:, None], t, sensors=mf.Sensors({"only": sensor}))
    known = {"boundary": {"left": "zero-flux"}, "boundary_values": 0, "initial_state": 1}
    result = mf.identify(recording, unknown="uniform", domain=(0, 1), **known)
    assert close(result.estimates["diffusivity"], D, 0.03)
    longer = mf.identify(recording, unknown="uniform", domain=(0, 1.001), suspects=False, **known)
    moved = 10 * (longer.summary["parameter"] - result.summary["parameter"])
    assert result.summary["rests_on"]["length"] == pytest.approx(moved, abs=2e-4 * D)  # the usual move is 2e-2 D


def test_a_place_that_is_known_to_within_widens_the_error_bar():
    def sd(place):
        sensors = mf.Sensors([place, 0.9])
        recording = mf.Recording(noisy(cosines(np.array([0.2, 0.9]), TIMES[:, None]), 0.01), TIMES, sensors=sensors)
        options = {"boundary": "zero-flux", "initial_state": lambda x: cosines(x, 0), "domain": (0, 1)}
        return mf.identify(recording, unknown="uniform", **options).estimates["diffusivity"].sd

    assert sd(0.2) < sd(mf.Number(0.2, sd=0.005)) < sd(mf.Number(0.2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"instrument": mf.Instrument(gain={"nobody": 2})}, "the sensors are 0, 1"),
        ({"instrument": mf.Instrument(lambda u, depth: u)}, "depth"),
        ({"instrument": "a camera"}, "must be an Instrument"),
        ({"fit": "gain_9"}, "as in gain_0"),
        ({"set": {"response": 1}}, "takes no value"),
        ({"map": "lag"}, "cannot be a field"),
    ],
)
def test_bad_instruments(options, cause):
    with pytest.raises(mf.InputError, match=cause):
        mf.identify(mf.Recording(cosines(X, TIMES[:, None]), TIMES, sensors=X), unknown="uniform", **options)
