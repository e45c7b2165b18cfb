"""Cylinders and spheres, a storage, a tensor and a bath, against closed forms and finite volumes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import j0, jn_zeros
from support import command, lines, meshes

import mras_fem as mf
from mras_fem.mesh.grading import graded_line

pytestmark = pytest.mark.usefixtures("unrendered_results")

POSITIVE = mf.Number(positive=True)
FIRST_MODES = {"cylinder": (j0, jn_zeros(0, 1)[0]), "sphere": (lambda s: np.sinc(s / np.pi), np.pi)}


def near(estimate, truth, share):
    return abs(estimate.value - truth) < min(3.5 * estimate.sd, share * truth)


@given(mesh=lines(), shape=st.sampled_from(["cylinder", "sphere"]), order=st.integers(1, 4))
def test_the_forms_of_a_line_hold_the_volume(mesh, shape, order):
    forms, R = mf.Problem(mesh.changed(shape), mf.Darcy(), order=order).forms, mesh.points.max()
    volume, x = {"cylinder": np.pi * R**2, "sphere": 4 / 3 * np.pi * R**3}[shape], forms.space.nodes[:, 0]
    assert [forms.mass.sum(), x @ forms.stiffness @ x, forms.space.mesh.volumes.sum()] == pytest.approx([volume] * 3)
    assert forms.space.scatter(forms.diffusion_vectors(forms.space.gather(x**2))) == pytest.approx(
        forms.stiffness @ x**2
    )


@given(mesh=meshes(), order=st.integers(1, 4))
def test_the_forms_of_a_body_of_revolution(mesh, order):
    forms = mf.Problem(mesh.changed("cylinder"), mf.Darcy(), order=order).forms
    volume, (x, y) = np.pi * mesh.points[:, 0].max() ** 2, forms.space.nodes.T
    assert [forms.norm(1 + 0 * x) ** 2, (x + y) @ forms.stiffness @ (x + y)] == pytest.approx([volume, 2 * volume])
    assert abs(forms.stiffness @ np.ones(len(x))).max() < 1e-9


@pytest.mark.parametrize("shape", FIRST_MODES)
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_rate_of_convergence(shape, order):
    """One long step gives the steady state for the source k² · mode, which is that mode."""
    mode, k = FIRST_MODES[shape]

    def error(h):
        mesh = mf.Mesh.interval(0, 1, h, shape)
        problem = mf.Problem(mesh, mf.Darcy(), lambda x, t: k**2 * mode(k * x), boundary_values=0, order=order)
        _, (_, u) = mf.simulate(problem, 1.0, 0.0, [0, 1e12])
        x = np.linspace(0, 1, 1001)
        return np.sqrt(np.mean(mesh.weight(x) * (u(x) - mode(k * x)) ** 2))

    assert np.log2(error(0.25) / error(0.125)) == pytest.approx(order + 1, abs=0.2)


def test_a_graded_line():
    mesh = graded_line((0, np.inf), (0, 2), 0.1, abrupt=[0])
    assert mesh.areas[0] < 0.001 and mesh.points.max() > 1e4 and len(mesh.areas) < 100
    assert mesh.side == pytest.approx(2, rel=0.06) and (mesh.areas[1:] / mesh.areas[:-1]).max() < 1.4
    assert mf.Problem(mesh, mf.Darcy()).fixed.tolist() == [0]


def heated(K, capacities, load, times):
    """C u' + K u = load from u = 0, exactly in time."""
    rates = np.block([[-K / capacities[:, None], (load / capacities)[:, None]], [np.zeros(len(load) + 1)]])
    step, states = expm(rates * times[1]), [np.r_[0 * load, 1]]
    for _ in times[1:]:
        states.append(step @ states[-1])
    return np.array(states)[:, :-1]


def differences(conductances):
    jumps = np.diff(np.eye(len(conductances) + 1), axis=0)
    return jumps.T @ (conductances[:, None] * jumps)


def test_two_layers_that_differ_in_conductivity_and_storage():
    x, t = (np.arange(200) + 0.5) / 200, np.linspace(0, 3, 80)
    k, storage = np.where(x < 0.4, 2.0, 0.5), np.where(x < 0.4, 1.5, 4.0)
    u = heated(differences(400 / (1 / k[1:] + 1 / k[:-1])), storage / 200, np.eye(200)[0], t)
    chosen = [5, 60, 110, 190]
    recording = mf.Recording(np.random.default_rng(0).normal(u[:, chosen], 0.0005), t, sensors=x[chosen])
    model = mf.Model(
        lambda k1, k2, x: np.where(x < 0.4, k1, k2),
        storage=lambda s1, s2, x: np.where(x < 0.4, s1, s2),
        unknowns=dict.fromkeys(("k1", "k2", "s1", "s2"), POSITIVE),
    )
    known = {"boundary": {"left": mf.Flux(1), "right": "zero-flux"}, "initial_state": 0}
    result = mf.identify(recording, model, domain=mf.Mesh.interval(0, 1, 0.02), **known)
    assert all(map(near, result.estimates.values(), [2, 0.5, 1.5, 4], [0.02] * 4))
    assert near(result.derived(lambda k2, s2: k2 / s2), 0.125, 0.02)


def test_a_spot_that_is_heated_on_a_thick_block():
    """A Gaussian beam on a half-space. Its surface warms by the integral of the response to a flash."""
    k, storage, r, t = 0.8, 2.0, np.array([0, 0.5, 1, 1.5]), np.linspace(0, 1, 30)
    roots = np.sqrt(t)[:, None, None] * (np.arange(400) + 0.5) / 400  # of the time since the heat came
    width = 0.25 + 4 * k / storage * roots**2
    u = 2 * np.sqrt(t)[:, None] * (0.25 / width * np.exp(-(r[:, None] ** 2) / width)).mean(axis=2)
    readings = np.random.default_rng(0).normal(u / np.sqrt(np.pi * k * storage), 0.0003)
    beam = {"bottom": mf.Flux(lambda x: np.exp(-(x**2) / 0.25)), "top": "zero-flux", "right": "zero-flux"}
    recording = mf.Recording(readings, t, sensors=np.column_stack([r, 0 * r]))
    body = {"domain": ((0, 3.5), (0, 3)), "h": 0.25, "shape": "cylinder", "boundary": beam, "initial_state": 0}
    result = mf.identify(recording, unknown="uniform", fit="storage", **body)
    assert near(result.estimates["diffusivity"], k, 0.02) and near(result.estimates["storage"], storage, 0.02)


@pytest.mark.parametrize("method", ["batch", "online"])
def test_a_known_storage_scales_the_conductivity(method):
    x, t = np.linspace(0, 1, 6), np.linspace(0, 1, 40)
    readings = np.random.default_rng(0).normal(np.exp(-0.2 * np.pi**2 * t)[:, None] * np.cos(np.pi * x), 0.001)
    options = {"unknown": "uniform", "set": {"storage": 4e6}, "boundary": "zero-flux", "method": method}
    assert near(mf.identify(mf.Recording(readings, t, sensors=x), **options).estimates["diffusivity"], 8e5, 0.01)


def spreading_spot(ratio, angle):
    """A Gaussian whose covariance grows by 2 t times a tensor with the determinant 0.64."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    tensor, axis, t = (
        0.8 * turn @ np.diag([ratio**0.5, ratio**-0.5]) @ turn.T,
        np.linspace(-7, 7, 32),
        np.arange(14) / 5,
    )
    points, covariances = np.stack(np.meshgrid(axis, axis), -1), 2 * np.eye(2) + 2 * t[:, None, None] * tensor
    exponents = np.einsum("yxi,tij,yxj->tyx", points, np.linalg.inv(covariances), points) / 2
    frames = 2 * np.exp(-exponents) / np.sqrt(np.linalg.det(covariances))[:, None, None]
    np.savez("spot.npz", frames=np.random.default_rng(0).normal(frames, 0.003), times=t, x=axis, y=axis)
    return tensor


def test_anisotropy_is_advised_and_then_fitted(capsys):
    spreading_spot(2, -1.1)
    advice = command(capsys, "identify", "spot.npz", "--uniform", "--json")["advice"]
    assert advice == ["--fit", "anisotropy"]
    found = command(capsys, "identify", "spot.npz", "--uniform", "--json", *advice)["estimates"]
    for name, truth in ("diffusivity", 0.8), ("anisotropy", 2), ("angle", -1.1):
        assert abs(found[name]["value"] - truth) < 3.5 * found[name]["sd"] < 0.05 * abs(truth)


@pytest.mark.parametrize("method", ["batch", "online"])
def test_a_tensor_of_ones_own(method):
    tensor = spreading_spot(3, 0.4)
    model = mf.Model(lambda a, b, c: mf.Tensor(a, b, c), unknowns={"a": POSITIVE, "b": POSITIVE, "c": mf.Number()})
    found = [value for value, _ in mf.identify("spot.npz", model, method=method).estimates.values()]
    assert found == pytest.approx([tensor[0, 0], tensor[1, 1], tensor[0, 1]], rel=0.02)


def test_a_bead_that_takes_up_from_a_bath():
    """By finite volumes, of which the last is the bath."""
    edges, t = np.linspace(0, 1, 301), np.linspace(0, 2, 40)
    K = differences(0.1 * edges[1:] ** 2 * 300 * np.r_[np.ones(299), 2])
    capacities = np.r_[np.diff(edges**3) / 3, 2 / 3 / 1.5]
    step, state, bath = expm(-t[1] * K / capacities[:, None]), 1.5 * 4 * np.eye(301)[-1], []
    for _ in t:
        bath, state = [*bath, state[-1] / 1.5], step @ state
    recording = mf.Recording(np.random.default_rng(0).normal(bath, 0.002)[:, None], t, sensors=[1.0])
    instrument = mf.Instrument(lambda u, partition: u / partition)
    body = {"domain": (0, 1), "shape": "sphere", "boundary": "bath:2:fit:4", "initial_state": 0}
    result = mf.identify(recording, unknown="uniform", instrument=instrument, **body)
    assert near(result.estimates["diffusivity"], 0.1, 0.02) and near(result.estimates["partition"], 1.5, 0.01)


LINE, SQUARE = mf.Mesh.interval(0, 1, 0.5), mf.Mesh.rectangle((0, 0), (1, 1), 0.5)
NAMED = {"unknowns": {"v": mf.Number()}}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mf.Mesh.interval(-1, 1, 0.5, "sphere"), "cannot be negative"),
        (lambda: SQUARE.changed("sphere"), "body of revolution"),
        (lambda: mf.Problem(LINE.changed("sphere"), mf.Darcy(), boundary={"left": mf.Flux(1)}), "on the axis"),
        (lambda: mf.Problem(SQUARE, mf.Darcy(), boundary=mf.Bath(2)), "one end of a finite line"),
        (lambda: mf.Model(lambda v: v, storage=lambda u: u, **NAMED), "but not on u"),
        (lambda: mf.Problem(LINE, mf.Model(lambda v: mf.Tensor(v, 1), **NAMED)), "no tensor"),
        (lambda: mf.Problem(LINE, mf.Model(velocity=lambda v: (v, 0), species=("a", "b"), **NAMED)), "a pair for each"),
    ],
)
def test_what_is_refused(make, cause):
    with pytest.raises(mf.InputError, match=cause):
        make()
