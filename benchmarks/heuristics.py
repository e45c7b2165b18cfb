"""Switch off each device of a law in turn, and print what is lost.

python benchmarks/devices.py [DEVICE ...]                   the robust law, on the four benchmarks
python benchmarks/devices.py least-squares [DEVICE ...]     that law, on drawn cases
"""

import sys
from contextlib import nullcontext
from unittest.mock import patch

import least_squares_devices
import numpy as np

from mras_fem.article.settings import Settings
from mras_fem.article.trial import Setup, Trial
from mras_fem.mras.robust import adaptation, evidence, law

NOISES, DT = (0.0, 0.2), 0.004
CASES = {
    "darcy": {"problem": "darcy"},
    "darcy from 30": {"problem": "darcy", "initial_guess": 30},
    "fisher-kpp": {"problem": "fisher-kpp"},
    "fisher-kpp, 9 frames": {"problem": "fisher-kpp", "h": 0.5, "dt": 0.05, "t_end": 0.4},
    "potential": {"problem": "potential", "h": 0.2},
    "allen-cahn": {"problem": "allen-cahn"},
}
WITHOUT = {
    "nothing": nullcontext(),
    "the floor of the excitation": patch.object(adaptation, "FLOOR", 1e-12),
    "the Newton step in the scale": patch.object(
        adaptation.Adaptation, "_with_scaling", lambda _, step, *rest: (step, 0.0)
    ),
    "the floor of that step": patch.object(adaptation, "SCALING_FLOOR", 1e-12),
    "the slow onset": patch.object(adaptation, "ONSET", 1),
    "the noise's penalty": patch.object(adaptation, "NOISE_PENALTY", 0),
    "the least penalty": patch.object(adaptation, "LEAST_PENALTY", 0),
    "the average of the iterates": patch.object(adaptation, "POWER", 60),
    "the limit on growth": patch.object(adaptation, "GROWTH", np.inf),
    "the trusted step": patch.object(adaptation, "trusted_step", lambda model, q, step, *rest: step),
    "the correction at interfaces": patch.object(adaptation, "unmix", lambda k, q, pairs: q),
    "the fine smoothing": patch.object(evidence, "FINE", 0.01),
    "the coarse smoothing": patch.object(evidence, "COARSE", 0.015),
    "windows": patch.object(law, "window_length", lambda count: 2),
}


def errors(case, devices):
    """For each device, the error at each noise level. All runs share one simulation."""
    settings = [Settings(**{"dt": DT} | case, law="robust", noise=noise) for noise in NOISES]
    benchmark = settings[0].benchmark()
    setup = Setup(benchmark, benchmark.domain(settings[0].h))
    frames = [(t, setup.nodal_values(state)) for t, state in benchmark.states(settings[0].times())]

    def error(chosen):
        trial = Trial(chosen, setup)
        try:
            for t, clean in frames:
                trial.take(t, clean)
        except RuntimeError:
            return "diverged"
        return f"{trial.errors()['parameter_error']:.3f}"

    for device in devices:
        with WITHOUT[device]:
            cell = " / ".join(map(error, settings))
        yield cell


def table(chosen):
    chosen = chosen or list(WITHOUT)
    print("| without |", " | ".join(CASES), "|\n|---|" + "---|" * len(CASES))
    for row in zip(chosen, *(errors(case, chosen) for case in CASES.values()), strict=True):
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["least-squares"]:
        least_squares_devices.table(sys.argv[2:])
    else:
        table(sys.argv[1:])
