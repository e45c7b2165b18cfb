"""Estimates that follow a drift, and forecasts of the gradient laws.

python benchmarks/forecasts.py drift FIRST:END    a streambed whose flow doubles within a day
python benchmarks/forecasts.py darcy              the article's laws, as they learn
"""

import sys

import numpy as np
from common import row
from scipy.integrate import solve_ivp

import mras_fem as mf
from mras_fem.article.benchmarks import BENCHMARKS
from mras_fem.article.settings import Settings
from mras_fem.article.trial import Setup, Trial

DEPTHS, DIFFUSIVITY = np.array([0, 0.05, 0.1, 0.2, 0.3]), 0.002  # in m and h


def streambed(seed, days=8):
    """Times, readings and the true flow, by finite differences and SciPy's stiff solver."""
    rng = np.random.default_rng(seed)
    first, start, noise = rng.uniform(0.003, 0.012), rng.uniform(3, 5) * 24, rng.uniform(0.01, 0.05)
    x, h = np.linspace(0, 1, 201, retstep=True)

    def flow(t):
        return first * (1 + np.clip((t - start) / 24, 0, 1))

    def rate(t, inner):
        u = np.r_[12 + 3 * np.sin(2 * np.pi * t / 24) + np.sin(2 * np.pi * t / 130), inner, inner[-1]]
        return DIFFUSIVITY * np.diff(u, 2) / h**2 - flow(t) * (u[2:] - u[:-2]) / (2 * h)

    times = np.arange(0, 24 * days, 0.25)
    run = solve_ivp(rate, (-48, times[-1]), np.full(199, 12.0), "LSODA", times, rtol=1e-7, atol=1e-7, lband=1, uband=1)
    surface = 12 + 3 * np.sin(2 * np.pi * times / 24) + np.sin(2 * np.pi * times / 130)
    readings = np.vstack([surface, run.y])[np.rint(DEPTHS / h).astype(int)].T
    return times, rng.normal(readings, noise), flow(times)


def follow(times, readings, forgetting_time):
    """The online estimate of the flow and its sd after each reading."""
    unknowns = {"D": mf.Number(positive=True), "v": mf.Number()}
    problem = mf.Problem(
        mf.Mesh.interval(0, 0.3, 0.025), mf.Model(lambda D: D, velocity=lambda v: v, unknowns=unknowns)
    )
    estimator = mf.Estimator(
        problem, law=mf.LeastSquaresLaw(forgetting_time=forgetting_time), sensors=mf.Sensors(DEPTHS)
    )
    found = []
    for t, z in zip(times, readings, strict=True):
        estimator.update(t, z)
        found.append(estimator.estimates["v"])
    return np.transpose(found)


def drift(seeds):
    row("forgetting time, h", "within 2 sd", "least of a seed", "during the rise and a day after", "median sd / flow")
    logs = list(map(streambed, seeds))
    for forgetting_time in 3, 6, 12, 24:
        found = []
        for times, readings, flow in logs:
            value, sd = follow(times, readings, forgetting_time)
            is_near, rising = abs(value - flow) <= 2 * sd, np.flatnonzero(np.diff(flow))[0]
            found.append([is_near[times >= 24].mean(), is_near[rising : rising + 192].mean(), np.median(sd / flow)])
        shares = np.mean(found, axis=0)
        row(forgetting_time, *(f"{one:.0%}" for one in (shares[0], np.min(found, axis=0)[0], *shares[1:])))


def darcy(lead=200, noise=0.05):
    """Forecasts so many frames ahead. The source is drawn anew for each frame, so the future's is known by its mean."""
    benchmark = BENCHMARKS["darcy"]()
    setup, moments = Setup(benchmark, benchmark.domain(benchmark.h)), (10, 100, 300, 1000, 3000)
    trials = [Trial(Settings(problem="darcy", law=law, noise=noise), setup) for law in ("published", "robust")]
    row("frames seen", "published: error of q", "of the forecast", "robust: error of q", "of the forecast")
    norm, waiting = setup.problem.forms.norm, {}
    for number, (t, state) in enumerate(benchmark.states(0.001 * np.arange(moments[-1] + lead + 1))):
        clean = setup.problem.field(state).values
        for trial in trials:
            trial.take(t, clean)
        if number in moments:
            forecasts = [trial.estimator.forecast(t + 0.001 * lead, source=0.5).value for trial in trials]
            waiting[number + lead] = [trial.errors()["parameter_error"] for trial in trials], forecasts
        if number in waiting:
            errors = [(of_q, norm(value - clean) / norm(clean)) for of_q, value in zip(*waiting[number], strict=True)]
            row(number - lead, *np.ravel(errors))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["darcy"]:
            darcy()
        case ["drift", seeds]:
            drift(range(*map(int, seeds.split(":"))))
        case _:
            sys.exit(__doc__)
