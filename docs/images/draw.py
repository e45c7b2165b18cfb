"""Draw the pictures of the README and of the page on the published law."""

from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mras_fem as mf

HERE = Path(__file__).parent
TIMES = {"darcy": (0, 0.2, 1, 5), "fisher-kpp": (0, 0.2, 1, 10), "potential": (0, 0.1, 0.5, 5)}
TIMES["allen-cahn"] = TIMES["potential"]


def overview():
    """The README's own program, stopped now and then."""

    def plate(h):
        def turning(x, y, t):
            return 3 * (x * np.cos(3 * t) + y * np.sin(3 * t))

        return mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), h), mf.Darcy(), source=10, boundary_values=turning)

    def truth(x, y):
        return 1 + (np.hypot(x - 0.4, y - 0.55) < 0.25)

    problem = plate(h=0.06)
    estimator, add_noise = mf.Estimator(problem, 1.5, "published"), mf.Noise(problem, 0.02)
    states = mf.simulate(plate(h=0.045), truth, lambda x, y: 3 * x, np.arange(0, 10, 0.005), order=2)
    figure, space = Figure((11.5, 2.5), layout="constrained"), problem.parameter_space
    axes, scale = figure.subplots(1, 5, sharex=True, sharey=True), {"vmin": 0.7, "vmax": 2.2}
    for ax, count in zip(axes, (20, 100, 400, 2000), strict=False):
        estimator.run((t, add_noise(u)) for t, u in islice(states, count - estimator.frames))
        mf.Field(space, estimator.parameter.values).plot(ax, title=f"after {count} frames", colorbar=False, **scale)
    mf.Field(space, mf.Truth(problem.mesh, truth).means).plot(axes[4], title="the truth", **scale)
    print(estimator.parameter(0.4, 0.55), estimator.parameter(0.9, 0.1))
    for ax in axes:
        ax.label_outer()
    return figure


def benchmarks():
    """A row for each."""
    figure = Figure((13, 8), layout="constrained")
    for axes, (name, times) in zip(figure.subplots(4, 6), TIMES.items(), strict=True):
        run = mf.run_benchmark(name, snapshot_times=times, **({"h": 0.2} if name == "potential" else {}))
        space, scale = run.parameter.space, {"vmin": 0, "vmax": run.true_parameter.max()}
        for ax, t in zip(axes, times, strict=False):
            values = run.snapshots["parameter"][np.argmin(abs(run.snapshots["time"] - t))]
            mf.Field(space, values).plot(ax, title=f"t = {t:g}", colorbar=False, **scale)
        mf.Field(space, run.true_parameter).plot(axes[4], title="the truth", **scale)
        for ax in axes[:5]:
            ax.set(xlabel="", ylabel="", xticks=[], yticks=[])
        axes[0].set_ylabel(name)
        for key, label in ("parameter_error", "q"), ("state_error", "u"):
            axes[5].semilogy(run.history["time"][1:], run.history[key][1:], label=label)
        axes[5].set(xlabel="t", title="relative errors")
        axes[5].legend()
    return figure


for draw in overview, benchmarks:
    mf.plots.save(draw(), HERE / f"{draw.__name__}.png", dpi=80)
