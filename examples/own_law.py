"""A law of your own: the article's, with the coupling between q and e = u - z taken at the new time.

With B the derivative of f by q, Γ = γ / (the cells' areas), and r the residual of the data at the old q:

    (M + dt C K + dt² B Γ Bᵀ) e' = M e - dt r,        q' = q + dt Γ Bᵀ e'.

If f is affine in q, then ‖e‖² + ‖q - q†‖² / γ falls at every gain and time step. But this is no default: a high gain
is fast on clean data, and poor on noisy data.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import spsolve

import mras_fem as mf


@dataclass(frozen=True)
class ImplicitLaw(mf.Law):
    gain: float = 1.0
    feedback: float = 1.0

    def step(self, problem, old, t, z):
        dt = t - old.t
        M, K, free = problem.mass, problem.stiffness, problem.free
        B = problem.parameter_jacobian(old.q, z, t)
        Gamma = diags_array(self.gain / problem.mesh.areas)
        r = M @ (z - old.z) / dt + problem.residual(old.q, z, t)

        A = M + dt * self.feedback * K + dt**2 * B @ Gamma @ B.T
        b = M @ (old.u - old.z) - dt * r
        e = np.zeros(len(z))
        e[free] = spsolve(A[free][:, free], b[free])

        q = old.q + dt * Gamma @ (B.T @ e)
        return mf.LawState(t=t, z=z, q=q, u=z + e)


def inclusion(x, y):
    return 1 + (np.hypot(x - 0.4, y - 0.55) < 0.25)


def turning(x, y, t):
    return 3 * (x * np.cos(3 * t) + y * np.sin(3 * t))


if __name__ == "__main__":
    problem = mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), h=0.15), mf.Darcy(), source=10, boundary_values=turning)
    laws = [ImplicitLaw(gain=1), ImplicitLaw(gain=10), "published"]
    experiment = {"problem": problem, "coefficient": inclusion, "initial_state": lambda x, y: 3 * x, "t_end": 1}
    for row in mf.study(experiment | {"dt": 0.01, "initial_guess": 3, "noise": [0, 0.02], "law": laws}):
        gain, error = row["law_settings"]["gain"], row["parameter_error"]
        print(f"{row['law']:12} gain {gain:2.0f}, noise {row['noise']:.2f}: error {error:.3f}")
