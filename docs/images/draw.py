"""Draw the pictures of the README and of the accuracy page, from full-size runs. Name one to draw only that."""

import sys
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


def laws():
    figure = Figure((12, 7.6), layout="constrained")
    problems = {"darcy": None, "fisher-kpp": None, "potential": 0.2, "allen-cahn": None}
    for (top, *below), (name, h) in zip(figure.subplots(3, 4).T, problems.items(), strict=True):
        results = [mf.run_benchmark(name, law=law, noise=0.2, h=h) for law in ("published", "robust")]
        truth = results[0].true_parameter
        scale = {"vmin": truth.min(), "vmax": truth.max()}
        mf.Field(results[0].parameter.space, truth).plot(top, title=f"{name}: the truth", **scale)
        for ax, result in zip(below, results, strict=True):
            title = "{law}: error {parameter_error:.3f}".format(**result.summary)
            all_of(result.parameter).plot(ax, title=title, **scale)
    return figure


for draw in overview, laws:
    if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
        mf.plots.save(draw(), HERE / f"{draw.__name__}.png", dpi=80)
