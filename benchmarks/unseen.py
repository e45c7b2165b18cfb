"""Experiments whose fault may leave no trace in the residual. Each is a closed form, with a fault of a random size.

Each takes a random generator, and returns the arrays of a file, the flags of `identify`, and the truth.
"""

import apparatus
import faulty
import numpy as np
from apparatus import inverse_laplace, table


def cooling_flash(rng):
    """Both faces lose heat, and the record ends before the signal falls."""
    biot, t = rng.uniform(0.02, 0.1), np.linspace(0, rng.uniform(0.35, 0.5), 200)

    def rear(s):
        q = np.sqrt(s)
        return 2 * np.exp(-q) / ((q + biot**2 / q) * (1 - np.exp(-2 * q)) + 2 * biot * (1 + np.exp(-2 * q)))

    warmth = 20 + 2 * inverse_laplace(rear, t - 0.04)
    return table(rng, t, warmth, 0.01), "--setup flash --set thickness=1,start=0.04", {"diffusivity": 1}


def spoilt(family, fault):
    """A family of apparatus.py, whose readings z at the times t become fault(z, t, a number from 0.5 to 1)."""

    def experiment(rng):
        arrays, flags, truth = family(rng)
        arrays["readings"] = fault(arrays["readings"], arrays["times"][:, None], rng.uniform(0.5, 1))
        return arrays, flags, truth

    return experiment


def drift(z, t, size):
    return z + 0.1 * size * np.ptp(z) * t / t.max()


def saturation(z, t, size):
    return z - 0.15 * size * (z - z.min()) ** 2 / np.ptp(z)


def wrong_zero(z, t, size):
    return z + 0.04 * size * np.ptp(z)


def dead_volume(rng):
    """The effluent passes a stirred volume."""
    peclet, lag, t = rng.uniform(10, 30), rng.uniform(0.05, 0.12), np.linspace(0.05, 3, 60)

    def outlet(s):
        return np.exp(peclet / 2 * (1 - np.sqrt(1 + 4 * s / peclet))) / s / (1 + lag * s)

    truth = {"diffusivity": 1 / peclet, "velocity": 1}
    return table(rng, t, inverse_laplace(outlet, t, 32), 0.005, [1]), "--setup tracer", truth


def sampled_bath(rng):
    """Samples are drawn from the bath round a slab at a steady rate, and replaced."""
    rate, t = rng.uniform(0.05, 0.2), np.linspace(0.02, 0.8, 25)

    def bath(s):
        uptake = np.tanh(np.sqrt(s)) / np.sqrt(s)
        return 50 * uptake / (3 * (s + rate) + s * uptake)

    flags = "--setup release --set size=1,initial=50,bath=3"
    return table(rng, t, inverse_laplace(bath, t), 0.005), flags, {"diffusivity": 1, "partition": 1}


def reversible_bleach(rng):
    """Bleached dye comes back by itself."""
    rate, (y, x) = rng.uniform(0.04, 0.1), np.indices((48, 48)) - 24
    t = 0.25 * np.arange(-6, 16)[:, None, None]
    variance = 16 + 2 * 4 * np.maximum(t, 0)
    hole = 0.6 * 16 / variance * np.exp(-(x**2 + y**2) / (2 * variance) - rate * t) * (t >= 0)
    arrays = {"frames": rng.normal(1000 * (1 - hole), 20), "times": t.ravel() - t.min(), "pixel_size": 1.0}
    return arrays, "--setup frap", {"diffusivity": 4}


def warming_room(rng):
    """Three probes on a rod that is heated in waves, and loses heat to a room that warms."""
    places, t, loss = np.array([0, 0.3, 0.6]), np.linspace(0, 3, 300)[:, None], rng.uniform(1, 3)
    waves = 4 * np.exp(6j * t - np.sqrt(6j + loss) * places).real + 15 * np.exp(-np.sqrt(loss) * places)
    readings = rng.normal(20 + rng.uniform(1, 2) * t + waves, 0.03)
    return {"times": t[:, 0], "readings": readings, "positions": places}, "--fit loss,ambient", {"diffusivity": 1}


def sun_on_a_probe(rng):
    """Three probes in soil. The top one reads too high round noon."""
    depths, hours, s = faulty.DEPTHS[:3], faulty.HOURS[:, None], 2j * np.pi / 24
    warmth = 15 + 5 * np.exp(s * (hours - 14) - np.sqrt(s / 0.002) * depths).real
    warmth[:, :1] += rng.uniform(0.3, 0.8) * np.exp(s * (hours - 12)).real.clip(0)
    return {"times": hours[:, 0], "readings": rng.normal(warmth, 0.05), "positions": depths}, "", {"diffusivity": 0.002}


EXPERIMENTS = {
    "a flash that cools": cooling_flash,
    "a flash, saturating": spoilt(apparatus.flash, saturation),
    "permeation, drifting": spoilt(apparatus.permeation, drift),
    "pumping, wrong zero": spoilt(apparatus.pumping, wrong_zero),
    "a dead volume": dead_volume,
    "a sampled bath": sampled_bath,
    "a reversible bleach": reversible_bleach,
    "a warming room": warming_room,
    "the sun on a probe": sun_on_a_probe,
}
