"""Make a plate of unknown conductivity follow a reference temperature, with a heater under every point.

The controller asks its model which source would take the reference r one step on, and adds feedback:

    g = r_t - div(q ∇r) + μ (r - z).

With the true q, the error r - u would decay. The adaptive controller puts the present estimate in its place.
"""

import numpy as np
from scipy.sparse.linalg import factorized

import mras_fem as mf

DT, STEPS, FEEDBACK, NOISE = 0.005, 400, 10.0, 0.01


def conductivity(x, y):
    return 2.5 + 1.5 * np.sin(4 * x) * np.cos(3 * y)


def reference(t):
    """Its gradient turns, so that every part of the plate is excited."""

    def at(x, y):
        return (
            np.sin(np.pi * x) * np.sin(np.pi * y) * (1 + 2 * (x - 0.5) * np.cos(9 * t) + 2 * (y - 0.5) * np.sin(9 * t))
        )

    return at


def tracking_errors(is_adaptive, seed=0):
    """‖u - r‖ / ‖r‖ after each step. The plate has a finer mesh and a better time stepper than the controller."""
    plate, model = (
        mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), h), mf.Darcy(), boundary_values=0) for h in (0.07, 0.1)
    )
    estimator, noise = mf.Estimator(model, 1.0, "robust"), mf.Noise(model, NOISE, seed=seed)
    free, errors = model.free, []
    invert_mass = factorized(model.mass[free][:, free].tocsc())

    u = plate.field(reference(0))
    estimator.update(0, z := noise(model.field(u)))
    for t in DT * np.arange(STEPS):
        q = estimator.parameter if is_adaptive else 1.0
        now, then = (model.field(reference(time)).values for time in (t, t + DT))
        g = (then - now) / DT + FEEDBACK * (now - z)
        g[free] += invert_mass(model.residual(q, then, t + DT)[free])
        source = model.field(g)

        u = plate.field(plate.step(conductivity, u, t, DT, order=2, source=source))
        estimator.update(t + DT, z := noise(model.field(u)), source=source)
        wanted = plate.field(reference(t + DT)).values
        errors.append(plate.forms.norm(u.values - wanted) / plate.forms.norm(wanted))
    return np.array(errors)


if __name__ == "__main__":
    fixed, adaptive = (tracking_errors(is_adaptive)[-STEPS // 4 :].mean() for is_adaptive in (False, True))
    print(f"the tracking error in the last quarter: {fixed:.3f} with the initial guess, {adaptive:.3f} if it adapts")
