"""A drawn family for each setup, from closed forms, in units of any size.

Each takes a random generator, and returns the arrays of a file, the command's flags, and the truth.
"""

import numpy as np
from scipy.integrate import solve_bvp
from scipy.ndimage import gaussian_filter
from scipy.special import exp1, ive
from scipy.stats import invgauss


def inverse_laplace(transform, times, terms=20):
    """f(t) from F(s), along Talbot's contour. It is 0 until t = 0."""
    angles = np.pi * np.arange(1, terms) / terms
    cot = 1 / np.tan(angles)
    path = 0.4 * terms * np.r_[1, angles * (cot + 1j)]
    weights = np.exp(path) * np.r_[0.5, 1 + 1j * (angles * (1 + cot**2) - cot)]
    t = np.where(times > 0, times, 1)[:, None]
    return (times > 0) * 0.4 * (weights * transform(path / t) / t).real.sum(axis=1)


def any_size(rng, decades=3):
    return 10 ** rng.uniform(-decades, decades)


def sech_like(q):
    """q / sinh q."""
    return 2 * q * np.exp(-q) / (1 - np.exp(-2 * q))


def table(rng, times, values, noise, positions=(0.0,)):
    readings = rng.normal(values, noise * np.ptp(values)).reshape(len(times), -1)
    return {"times": times, "readings": readings, "positions": np.array(positions)}


def flash(rng):
    length, D, rise = any_size(rng, 2), any_size(rng), any_size(rng, 1)
    unit = length**2 / D
    t, start, pulse = np.linspace(0, rng.uniform(0.5, 1), 120) * unit, 0.06 * unit, rng.uniform(0.002, 0.05) * unit

    def ramp(t):
        return inverse_laplace(lambda s: sech_like(np.sqrt(s * unit)) / s**2, t)

    warmth = 20 + rise * (ramp(t - start) - ramp(t - start - pulse)) / pulse
    flags = f"--setup flash --set thickness={length},start={start},pulse={pulse}"
    return table(rng, t, warmth, 0.02), flags, {"diffusivity": D, "rise": rise}


def pumping(rng):
    T, S, rate = any_size(rng), 10 ** rng.uniform(-5, -1), any_size(rng)
    radii = any_size(rng, 1) * np.array([1, rng.uniform(2, 5)])
    t = np.geomspace(0.2, rng.uniform(100, 3000), 30) * radii[0] ** 2 * S / T
    drawdown = rate / (4 * np.pi * T) * exp1(radii**2 * S / (4 * T * t[:, None]))
    return (
        table(rng, t, drawdown, 0.01, radii),
        f"--setup pumping --set rate={rate}",
        {"transmissivity": T, "storage": S},
    )


def tracer(rng):
    depth, v, peclet = any_size(rng, 2), any_size(rng, 2), 10 ** rng.uniform(0.5, 2.2)
    arrival, pulse = invgauss(2 / peclet, scale=peclet / 2 * depth / v), rng.uniform(0.5, 2) * depth / v
    t = np.linspace(0.05 * depth / v, arrival.ppf(0.99) + pulse, 50)
    seen = 3 * (arrival.cdf(t) - arrival.cdf(t - pulse))
    flags = f"--setup tracer --set inlet=3,pulse={pulse}"
    return table(rng, t, seen, 0.015, [depth]), flags, {"diffusivity": v * depth / peclet, "velocity": v}


def couple(rng):
    """With η = x / √(D t), the profile obeys (k u')' = -η u' / 2."""
    D, duration, slope, bend = any_size(rng), any_size(rng), rng.uniform(-0.8, 0.8), rng.uniform(-0.4, 0.2)

    def derivatives(eta, y):
        rise = y[1] / np.exp(slope * y[0] + bend * y[0] ** 2)
        return np.array([rise, -eta * rise / 2])

    eta = np.linspace(-12, 12, 200)
    first = np.array([np.tanh(eta / 2), np.exp(-(eta**2) / 4)])
    solution = solve_bvp(derivatives, lambda a, b: [a[0] + 1, b[0] - 1], eta, first, tol=1e-6, max_nodes=10**5).sol
    eta = np.linspace(-rng.uniform(6, 9), rng.uniform(6, 9), 60)
    x, u = (eta + 10) * np.sqrt(D * duration), rng.normal(0.4 + 0.3 * solution(eta)[0], 0.003)
    truth = {"diffusivity": D, "interface": 10 * np.sqrt(D * duration)}
    return {"positions": x, "readings": u}, f"--setup couple --set duration={duration}", truth


def release(rng):
    """A body with u = 1 at its surface takes up the share `uptake` of its volume, in Laplace's domain and times s."""
    shape, size, D = rng.choice(["slab", "cylinder", "sphere"]), any_size(rng, 2), any_size(rng)
    n, t = ["slab", "cylinder", "sphere"].index(shape), np.geomspace(0.002, 0.8, 25) * size**2 / D

    def uptake(s):
        q = size * np.sqrt(s / D)
        return (n + 1) * ive((n + 1) / 2, q) / ive((n - 1) / 2, q) / q

    flags = f"--setup release --shape {shape} --set size={size}"
    if rng.random() < 0.4:
        return (
            table(rng, t, 7 * inverse_laplace(lambda s: uptake(s) / s, t), 0.01),
            flags,
            {"diffusivity": D, "total": 7},
        )
    bath, K = rng.uniform(2, 10), rng.uniform(0.5, 3)
    seen = inverse_laplace(lambda s: 50 * uptake(s) / s / (bath + K * uptake(s)), t)
    return table(rng, t, seen, 0.01), f"{flags},initial=50,bath={bath}", {"diffusivity": D, "partition": K}


def permeation(rng):
    length, D, steady = any_size(rng, 2), any_size(rng, 6), any_size(rng)
    t = np.linspace(0, rng.uniform(0.5, 2), 150) * length**2 / D
    outflow = steady * inverse_laplace(lambda s: sech_like(length * np.sqrt(s / D)) / s, t)
    return (
        table(rng, t, outflow, 0.02),
        f"--setup permeation --set thickness={length}",
        {"diffusivity": D, "steady": steady},
    )


def frap(rng):
    """A Gaussian bleach in a sheet with a texture."""
    D, still, pixel = any_size(rng, 1), rng.uniform(0.05, 0.4), any_size(rng, 1)
    y, x = pixel * (np.indices((64, 64)) - rng.uniform(26, 38, (2, 1, 1)))
    width = (pixel * rng.uniform(4, 6)) ** 2
    t = np.arange(-8, 25)[:, None, None] * 0.15 * width / D

    def hole(t):
        return 0.7 * width / (width + 2 * D * t) * np.exp(-(x**2 + y**2) / (2 * width + 4 * D * t))

    share = 1 - (t >= 0) * (still * hole(0) + (1 - still) * hole(np.maximum(t, 0)))
    texture = gaussian_filter(rng.standard_normal(x.shape), 3)
    light = 1000 * (1 + 0.15 * texture / texture.std()) * share * 0.997 ** np.arange(len(t))[:, None, None]
    arrays = {"frames": rng.normal(100 + light, 15), "times": t.ravel() - t.min(), "pixel_size": pixel}
    return arrays, "--setup frap --set dark=100", {"diffusivity": D, "immobile": still}


FAMILIES = {one.__name__: one for one in (flash, pumping, tracer, couple, release, permeation, frap)}
