"""Draw the README's picture."""

from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mras_fem as mf

HERE = Path(__file__).parent


def all_of(field):
    """Without the grey of what has not settled."""
    return mf.Field(field.space, field.values)


def overview():
    """The README's own program, stopped now and then."""

    def truth(x, y):
        return 1 + (np.hypot(x - 0.4, y - 0.55) < 0.25)

    plate = mf.Mesh.rectangle((0, 0), (1, 1), h=0.05)
    problem = mf.Problem(
        plate, mf.Darcy(), source=10, boundary_values=lambda x, y, t: 3 * (x * np.cos(3 * t) + y * np.sin(3 * t))
    )
    camera = mf.simulate(problem, truth, 0, np.arange(0, 10, 0.005))
    estimator, figure = mf.Estimator(problem, 1.5, "published"), Figure((11.5, 2.5), layout="constrained")
    axes, scale = figure.subplots(1, 5, sharex=True, sharey=True), {"vmin": 0.7, "vmax": 2.2}
    for ax, count in zip(axes, (20, 100, 400, 2000), strict=False):
        estimator.run(islice(camera, count - estimator.frames))
        all_of(estimator.parameter).plot(ax, title=f"after {count} frames", **scale)
    mf.Field(estimator.parameter.space, mf.Truth(plate, truth).means).plot(axes[4], title="the truth", **scale)
    print(estimator.parameter(0.4, 0.55), estimator.parameter(0.9, 0.1))
    for ax in axes:
        ax.label_outer()
    return figure


mf.plots.save(overview(), HERE / "overview.png", dpi=80)
