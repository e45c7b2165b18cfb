"""An ensemble Kalman filter as a Law, for a comparison with the MRAS.

Each of N members has its own q and u, and runs the model. Then all are moved towards the frame z:

    x += K (z + noise - u),        K = (ρ ∘ cov(x, u)) (ρ ∘ cov(u, u) + σ² I)⁻¹,        for x = (q, u).

The covariances are the ensemble's. ρ cuts them off at a distance, where they are mostly chance. Inflation keeps the
members from collapsing onto one. The MRAS needs one run of the model for each frame, and this needs N.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve
from scipy.spatial.distance import cdist

import mras_fem as mf


@dataclass(frozen=True)
class Ensemble(mf.LawState):
    all_q: np.ndarray  # (members, cells)
    all_u: np.ndarray  # (members, nodes)
    count: int


@dataclass(frozen=True)
class EnsembleKalmanFilter(mf.Law):
    noise: float = 0.05  # σ over the root mean square of a frame
    members: int = 40
    spread: float = 0.5  # of the initial guess
    length: float = 0.1  # over which that is correlated, as a share of the domain's side
    reach: float = 0.15  # of ρ, likewise
    inflation: float = 1.01
    least: float = -np.inf  # a diffusivity must stay positive

    def start(self, problem, t, z, q, u):
        random, mesh = np.random.default_rng(0), problem.mesh
        blur = bell(mesh.centres, mesh.centres, self.length * mesh.side / np.sqrt(2))
        fields = random.standard_normal((self.members, len(q))) @ (blur / np.linalg.norm(blur, axis=0))
        all_q = np.maximum(q + self.spread * (fields - fields.mean(axis=0)), self.least)
        all_u = u + self.sigma(z) * random.standard_normal((self.members, len(u)))
        return Ensemble(t, z, all_q.mean(axis=0), u, all_q, all_u, 0)

    def step(self, problem, old, t, z):
        dt, sigma, seen = t - old.t, self.sigma(z), problem.free
        observed = z + sigma * np.random.default_rng(old.count + 1).standard_normal(old.all_u.shape)
        members = zip(old.all_q, old.all_u, observed, strict=True)
        u = np.array([problem.step(q, u, old.t, dt, boundary_values=own) for q, u, own in members])

        x = np.hstack([old.all_q, u])
        x += (self.inflation - 1) * (x - x.mean(axis=0))
        X, U = x - x.mean(axis=0), x[:, len(old.q) :][:, seen]
        places = np.vstack([problem.mesh.centres, problem.space.nodes])
        rho = bell(places, problem.space.nodes[seen], self.reach * problem.mesh.side)
        covariance = rho * (X.T @ (U - U.mean(axis=0))) / (self.members - 1)
        innovations = covariance[len(old.q) :][seen] + sigma**2 * np.eye(seen.sum())
        x += (covariance @ solve(innovations, (observed[:, seen] - U).T, assume_a="pos")).T

        all_q, all_u = np.maximum(x[:, : len(old.q)], self.least), x[:, len(old.q) :]
        return Ensemble(t, z, all_q.mean(axis=0), all_u.mean(axis=0), all_q, all_u, old.count + 1)

    def sigma(self, z):
        return self.noise * np.sqrt(np.mean(z**2)) + 1e-9


def bell(points, others, width):
    return np.exp(-cdist(points, others, "sqeuclidean") / (2 * width**2))


if __name__ == "__main__":
    for law in EnsembleKalmanFilter(spread=1.0, members=20), "published", "robust":
        result = mf.run_benchmark("potential", law=law, noise=0.05, h=0.9, dt=0.05, t_end=1)
        print(f"{result.summary['law']:22} error {result.summary['parameter_error']:.3f}")
