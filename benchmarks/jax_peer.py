"""The peer: a diffusivity for each pixel, by explicit finite volumes in JAX, total variation and L-BFGS.

It is told what we are not: that the sides are closed, that the level is 1, that nothing exceeds 4, and the weight of
the penalty that gives the least error.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

LOWEST, HIGHEST = np.exp(-6), 4.0
ROUNDING = 1e-4  # of the total variation's kink


def misfit_and_penalty(frames, interval, pixel, weight):
    """The cost as a function of log k."""
    steps = int(np.ceil(4 * HIGHEST * interval / pixel**2))  # the fewest that are stable
    courant, frames = interval / steps / pixel**2, jnp.asarray(frames, jnp.float32)

    def cost(log_k):
        k = jnp.exp(log_k)
        k_y, k_x = 2 / (1 / k[:-1] + 1 / k[1:]), 2 / (1 / k[:, :-1] + 1 / k[:, 1:])

        def euler(u, _):
            flux_y = jnp.pad(k_y * jnp.diff(u, axis=0), [(1, 1), (0, 0)])
            flux_x = jnp.pad(k_x * jnp.diff(u, axis=1), [(0, 0), (1, 1)])
            return u + courant * (jnp.diff(flux_x, axis=1) + jnp.diff(flux_y, axis=0)), None

        def to_next(u, frame):
            u, _ = jax.lax.scan(euler, u, length=steps)
            return u, jnp.sum((u - frame) ** 2)

        slopes = (k[1:, 1:] - k[:-1, 1:]) ** 2 + (k[1:, 1:] - k[1:, :-1]) ** 2
        return jax.lax.scan(to_next, frames[0], frames[1:])[1].sum() + weight * jnp.sqrt(slopes + ROUNDING).sum()

    return cost


def fit(frames, times, pixel, weight, iterations):
    """A pair (seconds, k) for each iteration. The clock includes compiling, but not importing or reading."""
    shape, course, start = frames[0].shape, [], time.perf_counter()
    differentiated = jax.jit(jax.value_and_grad(misfit_and_penalty(frames, times[1] - times[0], pixel, weight)))

    def for_scipy(flat):
        value, gradient = differentiated(jnp.asarray(flat, jnp.float32).reshape(shape))
        return float(value), np.asarray(gradient, float).ravel()

    minimize(
        for_scipy,
        np.zeros(frames[0].size),
        jac=True,
        method="L-BFGS-B",
        bounds=[np.log([LOWEST, HIGHEST])] * frames[0].size,
        callback=lambda flat: course.append((time.perf_counter() - start, np.exp(flat).reshape(shape))),
        options={"maxiter": iterations, "ftol": 0},
    )
    return course
