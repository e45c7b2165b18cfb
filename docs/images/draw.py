"""Draw the pictures of the README and of the accuracy page, from full-size runs. Name one to draw only that."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import mras_fem as mf

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from trials import TRIALS

HERE = Path(__file__).parent


def overview():
    trial = TRIALS["cooling-patches"]
    data, figure = trial.arrays(), Figure((11.5, 2.7), layout="constrained")
    result = mf.identify(mf.Recording(data["frames"], data["times"], mf.PixelGrid(data["x"], data["y"])), fit="loss")
    axes, (value, sd) = figure.subplots(1, 5, sharex=True, sharey=True), result.estimates["diffusivity"]
    for ax, number in zip(axes, (0, 40), strict=False):
        ax.pcolormesh(data["x"], data["y"], data["frames"][number], cmap="inferno", vmin=0, vmax=2.2)
        ax.set(title=f"in: frame {number + 1} of {len(data['times'])}", aspect="equal", xlabel="x", ylabel="y")
    value.plot(axes[2], title=f"out: the diffusivity, and\nthe loss {result.estimates['loss']}", vmin=0.3, vmax=2.6)
    sd.plot(axes[3], title="out: the map's error bar", cmap="magma", vmin=0, vmax=0.4)
    truth = mf.Field(value.space, mf.Truth(result.mesh, trial.diffusivity).means)
    truth.plot(axes[4], title=f"the truth,\nwith the loss {trial.numbers['loss']}", vmin=0.3, vmax=2.6)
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
            result.parameter.plot(ax, title="{law}: error {parameter_error:.3f}".format(**result.summary), **scale)
    return figure


for draw in overview, laws:
    if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
        mf.plots.save(draw(), HERE / f"{draw.__name__}.png", dpi=80)
