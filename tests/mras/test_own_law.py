"""A law that a user writes, in everything that takes a law."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import coefficients, mild_meshes, orders, powers_of_ten, values
from support import ROOT, frames_of, heated, interrupt_at, two_materials

import mras_fem as mf

ImplicitLaw = runpy.run_path(ROOT / "examples/own_law.py")["ImplicitLaw"]
AFFINE = mf.Darcy(), mf.Model(0.3, lambda q, u: q * u**3), mf.Model(lambda q, u: q * (1 + u * u), lambda q, t: q * t)


@given(mild_meshes, st.sampled_from(AFFINE), orders, powers_of_ten(-3, 4), powers_of_ten(-3, 0), st.data())
def test_the_lyapunov_function_falls(mesh, model, order, gain, dt, data):
    """For f affine in q, the implicit law lowers ‖e‖² + ‖q - q†‖² / γ at every gain and time step."""
    problem = mf.Problem(mesh, model, 1.0, boundary="zero-flux", order=order)
    truth, guess = data.draw(coefficients(mesh)), data.draw(coefficients(mesh))
    start, energies = data.draw(values((problem.space.size,), 0.5, 1)), []

    def measure(estimator):
        e, p = estimator.state.values - z.values, estimator.parameter.values - truth
        energies.append(e @ problem.mass @ e + mesh.areas @ p**2 / gain)

    estimator = mf.Estimator(problem, guess, ImplicitLaw(gain, feedback=data.draw(powers_of_ten(-2, 2))))
    for t, z in mf.simulate(problem, truth, start, dt * np.arange(6)):
        estimator.run([(t, z)], callback=measure)
    assert (np.diff(energies) <= 1e-6 * energies[0] + 1e-10).all()


class Idle(mf.Law):
    def step(self, problem, old, t, z):
        return mf.LawState(t=t, z=z, q=old.q, u=z)


@dataclass(frozen=True)
class Counted(mf.LawState):
    count: int


class Counting(mf.Law):
    def start(self, problem, t, z, q, u):
        return Counted(t, z, q, u, count=0)

    def step(self, problem, old, t, z):
        return Counted(t, z, {"diffusivity": old.count + 1}, problem.field(z), old.count + 1)


@pytest.fixture(scope="module")
def case():
    problem = heated(h=0.25)
    return problem, *frames_of(problem, two_materials, 100, dt=0.03)


def test_a_law_that_converges_is_determined_and_one_that_idles_is_not(case):
    problem, frames, truth = case
    good, idle = (mf.Estimator(problem, 2.0, law).run(frames) for law in (ImplicitLaw(gain=300), Idle()))
    assert abs(good.parameter.values / truth - 1).max() < 0.05 and (good.determinacy.values > 0.5).mean() > 0.9
    assert (idle.determinacy.values < 0.5).all()


def test_an_extended_state_is_stored_and_restored(case):
    problem, frames, _ = case
    resumed = mf.Estimator(problem, 1, Counting())
    resumed.restore(mf.Estimator(problem, 1, Counting()).run(frames[:3]).checkpoint())
    assert (resumed.run(frames[3:5]).parameter.values == 4).all()
    with pytest.raises(mf.InputError, match="another mesh, order or law"):
        mf.Estimator(problem, 1, Idle()).restore(resumed.checkpoint())


def test_the_loop_projects_any_laws_estimate(case):
    model = mf.Model(lambda q: q, unknowns={"q": mf.Map(bounds=(0.5, 0.6))})
    q = mf.Estimator(heated(model, h=0.25), 0.55, ImplicitLaw(100), unknown="uniform").run(case[1]).parameter.values
    assert len(set(q)) == 1 and 0.5 <= q[0] <= 0.6


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda old, t, z: (old.q, z), "must return a LawState"),
        (lambda old, t, z: old, "time of the new frame"),
        (lambda old, t, z: mf.LawState(t, z, old.q[:-1], z), "law's q has shape"),
        (lambda old, t, z: mf.LawState(t, z, old.q, z[:-1]), "law's u has shape"),
    ],
)
def test_mistakes_in_a_law_are_named(case, step, cause):
    class Faulty(mf.Law):
        def step(self, problem, old, t, z):
            return step(old, t, z)

    with pytest.raises(mf.InputError, match=cause):
        mf.Estimator(case[0], 1, Faulty()).run(case[1])
    with pytest.raises(mf.InputError, match="instance"):
        mf.Estimator(case[0], 1, Faulty)


OWN = {"coefficient": two_materials, "initial_state": 2.0, "t_end": 1.5, "dt": 0.02, "initial_guess": 2.0}


@pytest.mark.usefixtures("unrendered_results")
def test_a_benchmark_of_ones_own_is_saved_and_resumed():
    def run(**more):
        return mf.run_benchmark(heated(h=0.25), law=ImplicitLaw(gain=30), out="run", **OWN | more)

    with interrupt_at(3):
        run()
    with pytest.raises(mf.InputError, match="another model"):
        mf.run_benchmark(heated(h=0.25, order=2), law=ImplicitLaw(gain=30), out="run", resume=True, **OWN)
    summary = run(resume=True).summary
    assert summary["law"] == "ImplicitLaw" and summary["parameter_error"] < 2 * summary["best_parameter_error"]
    assert mf.Result.load("run").settings["law"] == {"name": "ImplicitLaw", "gain": 30, "feedback": 1.0}


def test_a_study_tells_laws_and_problems_of_the_same_name_apart():
    class Constant(mf.Law):
        def step(self, problem, old, t, z):
            return mf.LawState(t, z, value + 0 * old.q, z)

    grid = OWN | {
        "problem": [heated(h=0.5), heated(h=0.3)],
        "coefficient": 1.0,
        "law": [Constant(), Idle()],
        "t_end": 0.1,
    }
    for value in 1.5, 1.25:
        with ThreadPoolExecutor(2) as executor:
            rows = mf.study(grid, executor, out="study")
        assert sorted(row["parameter_error"] for row in rows) == pytest.approx([value - 1, value - 1, 1, 1])
        assert len({row["triangles"] for row in rows}) == 2


def test_a_users_law_runs_the_articles_benchmarks():
    """With the same gain, the two laws differ only by terms of the order dt."""
    grid = {"problem": "darcy", "law": [ImplicitLaw(gain=1), "published"], "h": 0.1, "dt": 0.01, "t_end": 0.5}
    own, published = (row["parameter_error"] for row in mf.study(grid))
    assert own == pytest.approx(published, rel=0.05) and own != published


@pytest.mark.parametrize(("change", "cause"), [({"t_end": None}, "t_end"), ({"h": 0.1}, "has its mesh")])
def test_an_incomplete_benchmark_is_refused(change, cause):
    with pytest.raises(mf.InputError, match=cause):
        mf.run_benchmark(heated(), **OWN | change)
