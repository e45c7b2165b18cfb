"""A peer for the nowcast, on the pixels: semi-Lagrangian advection and a Gaussian blur.

The state restarts from each frame. A smooth velocity and one diffusivity are fitted to the error three frames ahead.
"""

import numpy as np
from scipy import ndimage

BUMPS = 6  # along each axis
K = BUMPS**2


def basis(shape):
    """Gaussians that sum to 1, (rows, columns, K)."""

    def along(size):
        bumps = np.exp(-0.5 * ((np.linspace(0, BUMPS - 1, size)[:, None] - np.arange(BUMPS)) / 0.7) ** 2)
        return bumps / bumps.sum(axis=1, keepdims=True)

    return np.einsum("yi,xj->yxij", *map(along, shape)).reshape(*shape, K)


def advanced(u, bumps, theta, steps):
    """theta is the velocity's weights along x and y, and log D, all in pixels and frames."""
    (y, x), vx, vy = np.indices(u.shape).astype(float), bumps @ theta[:K], bumps @ theta[K : 2 * K]
    for _ in range(steps):
        dy, dx = (ndimage.map_coordinates(v, (y, x), order=1, mode="nearest") for v in (vy, vx))
        y, x = y - dy, x - dx
    moved = ndimage.map_coordinates(u, (y, x), mode="nearest")
    return ndimage.gaussian_filter(moved, np.sqrt(2 * np.exp(theta[-1]) * steps))


def nowcast(frames, lead):
    bumps, inner = basis(frames.shape[1:]), np.s_[6:-6, 6:-6]
    theta, prior = np.zeros(2 * K + 1), 1e-6 * np.eye(2 * K + 1)
    prior[: 2 * K, : 2 * K] += np.kron(np.eye(2), np.eye(K) - 1 / K) / 0.3**2
    for steps in 4 * [1] + 6 * [3]:
        H, b, variances = 0, 0, []
        for before, after in zip(frames, frames[steps:], strict=False):
            u = advanced(before, bumps, theta, steps)
            along_y, along_x = np.gradient(u)
            parts = -along_x[..., None] * bumps, -along_y[..., None] * bumps
            J = steps * np.dstack([*parts, np.exp(theta[-1]) * ndimage.laplace(u)])[inner].reshape(-1, 2 * K + 1)
            e = (after - u)[inner].ravel()
            H, b, variances = H + J.T @ J, b + J.T @ e, [*variances, e.var()]
        weight = 1 / (10 * np.mean(variances))  # about ten pixels share an error
        step = np.linalg.solve(weight * H + prior, weight * b - prior @ theta)
        theta += np.r_[step[:-1], step[-1].clip(-1, 1)]
    return advanced(frames[-1], bumps, theta, lead)
