"""A diffusivity that several recordings share, each with a decay of its own.

    python benchmarks/shared.py [SEEDS]

Each is a log of five sensors on a rod with closed ends, from the closed form.
"""

import sys

import numpy as np
from common import row

import mras_fem as mf

D, PLACES, TIMES = 0.02, np.linspace(0.1, 0.9, 5), np.linspace(0, 4, 25)
MODEL = mf.Model(lambda D: D, lambda k, u: k * u, unknowns={"D": mf.Number(positive=True), "k": mf.Number()})


def start(x):
    return 1 + np.cos(np.pi * x) + np.cos(2 * np.pi * x)


def closed_form(diffusivity, decay):
    waves = np.pi * np.arange(3)[:, None, None]
    return (np.cos(waves * PLACES) * np.exp(-(diffusivity * waves**2 + decay) * TIMES[:, None])).sum(axis=0)


def recording(random, decay, diffusivity=D):
    return mf.Recording(random.normal(closed_form(diffusivity, decay), 0.05), TIMES, sensors=PLACES)


def joint_fit(recordings):
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.1), MODEL, boundary="zero-flux")
    return mf.JointFit([mf.Experiment(problem, initial_state=start)] * len(recordings), recordings, shared="D").run()


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    row("recordings", "rms of error / sd", "the same of the decays", "mean sd", "that times √recordings")
    for count in 1, 4, 16:
        offs, own, sds = [], [], []
        for seed in seeds:
            random = np.random.default_rng([seed, count])
            decays = random.uniform(0, 0.5, count)
            fit = joint_fit([recording(random, decay) for decay in decays])
            offs.append((fit.shared["D"].value - D) / fit.shared["D"].sd)
            own += [(one["k"].value - decay) / one["k"].sd for one, decay in zip(fit.estimates, decays, strict=True)]
            sds.append(fit.shared["D"].sd)
        row(count, *(np.sqrt(np.mean(np.square(one))) for one in (offs, own)), np.mean(sds), np.mean(sds) * count**0.5)
