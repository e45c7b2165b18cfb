"""Draw the pictures of the README and of the accuracy page, from full-size runs."""

from pathlib import Path

from matplotlib.figure import Figure

import mras_fem as mf

HERE, TIMES = Path(__file__).parent, [0, 0.1, 0.3, 5]


def emerging():
    result = mf.run_benchmark("darcy", law="robust", noise=0.05, initial_guess=0.4, snapshot_times=TIMES)
    stored, figure = result.snapshots, Figure((10, 2.3), layout="constrained")
    panels = {f"t = {t:g}": stored["parameter"][abs(stored["time"] - t).argmin()] for t in TIMES}
    panels["the truth"] = result.true_parameter
    for ax, (title, values) in zip(figure.subplots(1, 5, sharey=True), panels.items(), strict=True):
        mf.Field(result.parameter.space, values).plot(ax, title=title, vmin=0.1, vmax=1, colorbar=title == "the truth")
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
            result.parameter.plot(ax, title="{law}: error {parameter_error:.3f}".format(**result.summary), **scale)
    return figure


for draw in emerging, laws:
    mf.plots.save(draw(), HERE / f"{draw.__name__}.png", dpi=80)
