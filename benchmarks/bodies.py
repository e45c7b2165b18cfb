"""Fits in three dimensions, to data from finite volumes that share nothing with our elements.

python benchmarks/bodies.py [cube] [ball] [face] [defect]
"""

import sys

import numpy as np
from common import FOLDER, identify, row

import mras_fem as mf

FLUX, THICKNESS, DEFECT = 10.0, 0.3, ((0.6, 0.45, 0.2), (0.18, 0.18, 0.05))  # the defect's centre and its half axes


def centres(sides, counts):
    """x, y and z of the cells, each indexed [z, y, x]."""
    axes = [(np.arange(count) + 0.5) * side / count for side, count in zip(sides, counts, strict=True)]
    return np.meshgrid(*axes[::-1], indexing="ij")[::-1]


def diffuse(u, k, widths, times, inflow=0.0):
    """Explicit steps in a closed box. `widths` are those of a cell along z, y and x, and `inflow` enters its top."""
    faces = [2 / (1 / np.delete(k, 0, axis) + 1 / np.delete(k, -1, axis)) / widths[axis] ** 2 for axis in range(3)]
    longest, states = 0.3 / k.max() / np.sum(np.power(widths, -2.0)), [u]
    for gap in np.diff(times):
        for _ in range(steps := int(np.ceil(gap / longest))):
            rate = sum(np.diff(faces[n] * np.diff(u, axis=n), axis=n, prepend=0, append=0) for n in range(3))
            rate[-1] += inflow / widths[0]
            u = u + gap / steps * rate
        states.append(u)
    return np.array(states)


def ball(x, y, z):
    return 1 + 2.0 * ((x - 0.45) ** 2 + (y - 0.55) ** 2 + (z - 0.5) ** 2 < 0.28**2)


def volume(diffusivity, seed=0, voxels=16, finer=3, frames=20):
    """Waves that decay in the unit cube, with 1 % of noise."""
    x, y, z = centres((1, 1, 1), [voxels * finer] * 3)
    c, times = np.cos(np.pi * np.array([x, y, z])), np.linspace(0, 0.04, frames)
    start = c[0] + c[1] * c[2] + np.cos(2 * np.pi * y) + c[0] * np.cos(2 * np.pi * z) + c[2] / 2
    states = diffuse(start, diffusivity(x, y, z) + 0 * x, [1 / voxels / finer] * 3, times)
    means = states.reshape(frames, *[voxels, finer] * 3).mean(axis=(2, 4, 6))
    axes = dict.fromkeys("xyz", (np.arange(voxels) + 0.5) / voxels)
    return {"frames": np.random.default_rng(seed).normal(means, 0.01), "times": times, **axes}


def lamp(x, y):
    """The flux into the top face."""
    return FLUX * (1 + 0.5 * np.cos(np.pi * x) * np.cos(np.pi * y))


def defect(x, y, z):
    inside = sum(((a - centre) / half) ** 2 for a, centre, half in zip((x, y, z), *DEFECT, strict=True)) < 1
    return np.where(inside, 0.1, 1.0)


def face(diffusivity, seed=0, pixels=32, layers=36):
    """The top of a block that is heated there from t = 0, with noise of 0.01."""
    (x, y, z), times = centres((1, 1, THICKNESS), (pixels, pixels, layers)), np.linspace(0, 0.1, 41)
    k, inflow = diffusivity(x, y, z) + 0 * x, lamp(x[0], y[0])
    top = diffuse(0 * x, k, (THICKNESS / layers, 1 / pixels, 1 / pixels), times, inflow)[:, -1]
    top[1:] += inflow * THICKNESS / layers / 2 / k[-1]  # from the middle of the last layer to the surface
    return {"frames": np.random.default_rng(seed).normal(top, 0.01), "times": times, "x": x[0, 0], "y": y[0, :, 0]}


def fitted(name, arrays, flags):
    FOLDER.mkdir(parents=True, exist_ok=True)
    np.savez(path := FOLDER / f"{name}.npz", **arrays)
    result, seconds, megabytes = identify(path, flags)
    return result, f"{seconds:.0f} s, {megabytes:.0f} MB, {len(result.summary['warnings'])} warnings"


def of_a_face(diffusivity, **options):
    arrays = face(diffusivity)
    recording = mf.Recording(arrays["frames"], arrays["times"], mf.PixelGrid(arrays["x"], arrays["y"]))
    boundary = dict.fromkeys(("left", "right", "front", "back", "bottom"), "zero-flux") | {"top": mf.Flux(lamp)}
    return mf.identify(
        recording, domain=((0, 1), (0, 1), (0, THICKNESS)), boundary=boundary, initial_state=0, **options
    )


if __name__ == "__main__":
    cases = sys.argv[1:] or ["cube", "ball", "face", "defect"]
    if "cube" in cases:
        result, cost = fitted("cube", volume(lambda *_: 1.3), "--uniform --boundary zero-flux")
        row("cube", "truth 1.3", result.estimates["q"], cost)
    if "ball" in cases:
        result, cost = fitted("ball", volume(ball), "--boundary zero-flux")
        truth, areas = mf.Truth(result.mesh, ball), result.mesh.areas
        constant = truth.error(np.full(len(areas), np.average(truth.means, weights=areas)))
        errors = truth.error(result.parameter), truth.best_error
        row(
            "ball",
            result.mesh,
            "error and best approximation, over the best constant's",
            *np.divide(errors, constant),
            cost,
        )
    if "face" in cases:
        result = of_a_face(lambda *_: 1.0, unknown="uniform", out=FOLDER / "face", overwrite=True)
        row("face", "truth 1", result.estimates["q"], result.summary["warnings"])
    if "defect" in cases:
        result = of_a_face(defect, out=FOLDER / "defect", overwrite=True)
        (value, sd), mesh = result.estimates["q"], result.mesh
        least = np.argmin(value.values)
        row("defect", f"truth 0.1 at {DEFECT[0]}, in 1", f"{value.values[least]:.2f} ± {sd.values[least]:.2f}")
        row("", f"at {mesh.centres[least].round(2)}", "median", mesh.quantile(value.values), result.summary["warnings"])
