"""The tables of docs/accuracy.md. Finished cells are kept in results/study, which `mras-fem study` shares.

python benchmarks/accuracy.py noise                 both laws on the four benchmarks
python benchmarks/accuracy.py fields FILE           ten permeability fields from a file
python benchmarks/accuracy.py uptake                a model that is none of the four
"""

import os
import sys

import numpy as np

import mras_fem as mf
from mras_fem.parallel.executors import local_processes

OUT, LAWS, SEEDS = "results/study", ["published", "robust"], [0, 1, 2]
PROBLEMS = {"darcy": None, "fisher-kpp": None, "potential": 0.2, "allen-cahn": None}


def table(*lines):
    for line in lines[0], ["---"] * len(lines[0]), *lines[1:]:
        print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in line), "|")
    print()


def median(rows, key="parameter_error", **match):
    values = [row[key] for row in rows if match.items() <= row.items()]
    return "diverged" if None in values else float(np.median(values))


def noise(executor):
    """The median of three seeds."""
    columns = [(0.0, "white"), (0.05, "white"), (0.2, "white"), (0.5, "white"), (0.2, "smooth")]
    grid = [
        {"problem": name, "h": h, "law": LAWS, "noise": level, "noise_model": model, "seed": SEEDS if level else 0}
        for name, h in PROBLEMS.items()
        for level, model in columns
    ]
    rows = mf.study(grid, executor, out=OUT, progress=True)
    heads = [f"{100 * level:g} %" + " smooth" * (model == "smooth") for level, model in columns]
    lines = [
        [name, median(rows, "best_parameter_error", problem=name), law]
        + [median(rows, problem=name, law=law, noise=level, noise_model=model) for level, model in columns]
        + [median(rows, "state_error", problem=name, law=law, noise=0.2, noise_model="white")]
        for name in PROBLEMS
        for law in LAWS
    ]
    table(["", "best possible", "law", *heads, "state error at 20 %"], *lines)

    cases, models = (
        [("potential", 0.0), ("fisher-kpp", 0.03), ("potential", 0.05), ("allen-cahn", 0.2)],
        ["white", "smooth"],
    )
    grid = [{"problem": name, "noise": level, "noise_model": models if level else "white"} for name, level in cases]
    keys = "problem", "h", "noise", "noise_model", "best_parameter_error", "parameter_error"
    table(keys, *([row[key] for key in keys] for row in mf.study(grid, executor, out=OUT, progress=True)))


def fields(executor, path):
    """The first ten fields of a file, in the darcy set-up."""
    levels, samples = [0.0, 0.05, 0.2], range(10)
    grid = {"problem": "darcy", "coefficient": path, "sample": samples, "law": LAWS, "noise": levels}
    rows = mf.study(grid, executor, out=OUT, progress=True)
    lines = [
        [sample, median(rows, "best_parameter_error", sample=sample)]
        + [median(rows, sample=sample, law=law, noise=level) for law in LAWS for level in levels]
        for sample in samples
    ]
    heads = [f"{law}, {100 * level:g} %" for law in LAWS for level in levels]
    table(["field", "best possible", *heads], *lines, ["median", *np.median(lines, axis=0)[1:]])


def uptake(executor):
    """Saturating uptake in an L-shaped tissue with a closed wall, no first guess, and data from a finer P4 mesh."""

    def problem(h, order):
        outline = [(0, 0), (3, 0), (3, 1.5), (1.5, 1.5), (1.5, 3), (0, 3)]
        mesh = mf.Mesh.polygon(outline, h, names=["wall", *["open"] * 5])
        model = mf.Model(0.05, lambda q, u: q * u / (0.5 + u))
        return mf.Problem(
            mesh, model, lambda x, y, t: 2.5 + np.sin(2 * t + x), boundary={"wall": "zero-flux"}, order=order
        )

    def truth(x, y):
        return 2 + 1.5 * np.exp(-((x - 2.2) ** 2 + (y - 0.6) ** 2) / 0.2) + (y > 1.9 + 0.3 * x)

    coarse, levels = problem(0.12, 3), [0.0, 0.05, 0.2, 0.5]
    runs, known = (
        [(mf.Estimator(coarse), mf.Noise(coarse, level)) for level in levels],
        mf.Truth(coarse.mesh, truth),
    )
    for t, u in mf.simulate(problem(0.09, 4), truth, 1.0, 0.004 * np.arange(1501)):
        clean = coarse.field(u).values
        for estimator, add_noise in runs:
            estimator.update(t, add_noise(clean))
    errors = [known.error(estimator.parameter) for estimator, _ in runs]
    table(["best possible", *(f"{100 * level:g} %" for level in levels)], [known.best_error, *errors])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with local_processes(os.cpu_count()) as pool:
        {"noise": noise, "fields": fields, "uptake": uptake}[sys.argv[1]](pool, *sys.argv[2:])
