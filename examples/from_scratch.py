"""The whole method in one file, with NumPy, SciPy and matplotlib alone.

Frames z(t) of the solution of  u_t - div(q ∇u) = g  on the unit square arrive one by one, and q(x, y) is unknown.
The model reference adaptive system runs an adjustable model u beside them. With its error e = u - z,

    q_t = γ ∇z · ∇e,                      the adaptive law
    u_t - div(q ∇z) - Δe = g,             the adjustable model, with e = 0 on the boundary.

u, z and e are continuous and cubic on each triangle (P3), and q is constant on each (P0).
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

SOURCE, GAIN, DT, STEPS = 10.0, 1.0, 0.005, 1000
POWERS = [(a, b) for a in range(4) for b in range(4 - a)]  # of the ten monomials ξ^a η^b


def square_mesh(n):
    """The points (k, 2) and the triangles (m, 3) of n x n squares, each cut in two."""
    points = np.array([(i / n, j / n) for i in range(n + 1) for j in range(n + 1)])
    corner = np.array([i * (n + 1) + j for i in range(n) for j in range(n)])[:, None]
    return points, np.vstack([corner + [0, n + 1, n + 2], corner + [0, n + 2, 1]])


def reference_basis(xi, eta):
    """The P3 basis on the triangle (0, 0), (1, 0), (0, 1) at p points: values (p, 10) and gradients (p, 10, 2).

    φ_i is 1 at node i and 0 at the others. So its coefficients are a column of the inverse Vandermonde matrix.
    """
    vandermonde = np.array([[(i / 3) ** a * (j / 3) ** b for a, b in POWERS] for i, j in POWERS])
    coefficients = np.linalg.inv(vandermonde)
    values = np.transpose([xi**a * eta**b for a, b in POWERS])
    by_xi = np.transpose([a * xi ** (a - 1) * eta**b for a, b in POWERS])
    by_eta = np.transpose([b * xi**a * eta ** (b - 1) for a, b in POWERS])
    return values @ coefficients, np.stack([by_xi @ coefficients, by_eta @ coefficients], axis=-1)


def quadrature():
    """Gauss's points on a square, collapsed onto the reference triangle. The rule is exact up to the degree 6."""
    points, weights = np.polynomial.legendre.leggauss(4)
    s, t = (axis.ravel() for axis in np.meshgrid((points + 1) / 2, (points + 1) / 2))
    return s, (1 - s) * t, np.outer(weights, weights).ravel() / 4 * (1 - s)


class Space:
    """P3 on a mesh: its nodes, and the 10 x 10 element matrices of ∫ φ_i φ_j and of ∫ ∇φ_i · ∇φ_j."""

    def __init__(self, points, triangles):
        corners = points[triangles]
        sides = corners[:, 1:] - corners[:, :1]  # the rows of Jᵀ, for the map x = corner 0 + J (ξ, η)
        self.points, self.triangles, self.centres = points, triangles, corners.mean(axis=1)
        self.areas = abs(np.linalg.det(sides)) / 2

        # Triangles share a node if they put one in the same place.
        places = corners[:, :1] + np.array(POWERS) / 3 @ sides
        self.nodes, numbers = np.unique(places.reshape(-1, 2).round(12), axis=0, return_inverse=True)
        self.numbers = numbers.reshape(-1, 10)
        self.free = ((self.nodes > 0) & (self.nodes < 1)).all(axis=1)

        xi, eta, weights = quadrature()
        phi, slopes = reference_basis(xi, eta)
        gradients = np.einsum("tdr,pir->tpid", np.linalg.inv(sides), slopes)  # J⁻ᵀ times the reference gradient
        dx = 2 * self.areas[:, None] * weights
        self.mass_blocks = np.einsum("tp,pi,pj->tij", dx, phi, phi)
        self.stiffness_blocks = np.einsum("tp,tpid,tpjd->tij", dx, gradients, gradients)

    def assemble(self, blocks):
        """Add each triangle's block to the rows and columns of its nodes."""
        rows, columns = np.repeat(self.numbers, 10, axis=1), np.tile(self.numbers, 10)
        return sp.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))

    def regressor(self, z):
        """B (nodes, triangles), with B_it = ∫ ∇z · ∇φ_i over triangle t. So B q is the weak form of -div(q ∇z)."""
        vectors = np.einsum("tij,tj->ti", self.stiffness_blocks, z[self.numbers])
        return sp.csr_array((vectors.ravel(), (self.numbers.ravel(), np.repeat(np.arange(len(vectors)), 10))))


def conjugate_gradients(A, b, x, tolerance=1e-10):
    """Solve A x = b from the guess x, for a symmetric positive definite A. The preconditioner is A's diagonal."""
    diagonal, r = A.diagonal(), b - A @ x
    direction = r / diagonal
    rho = r @ direction
    while np.linalg.norm(r) > tolerance * np.linalg.norm(b):
        image = A @ direction
        step = rho / (direction @ image)
        x, r = x + step * direction, r - step * image
        rho, last = r @ (r / diagonal), rho
        direction = r / diagonal + rho / last * direction
    return x


def true_coefficient(x, y):
    return 1.0 + (np.hypot(x - 0.4, y - 0.55) < 0.25)


def boundary_values(x, y, t):
    """They turn, so that ∇z takes every direction. That is persistent excitation."""
    return 3 * (x * np.cos(3 * t) + y * np.sin(3 * t))


def record(fine, nodes, steps):
    """Solve the true equation by backward Euler on a finer mesh, and yield its values at the nodes."""
    M, free, u = fine.assemble(fine.mass_blocks), fine.free, boundary_values(*fine.nodes.T, 0)
    A = M + DT * fine.assemble(true_coefficient(*fine.centres.T)[:, None, None] * fine.stiffness_blocks)
    factor, seen = splu(A[free][:, free].tocsc()), KDTree(fine.nodes).query(nodes)[1]
    for t in DT * np.arange(1, steps + 2):
        yield u[seen]
        load = M @ (u + DT * SOURCE)
        u = boundary_values(*fine.nodes.T, t) * ~free
        u[free] = factor.solve((load - A @ u)[free])


def mras(space, frames, q):
    """The last estimate. With a prime for the new time and D = diag(areas), each step is the block system

    [ D       0        ] [q']   [ D q + dt γ Bᵀ e         ]
    [ dt B'   M + dt K ] [e'] = [ M (e - (z' - z) + dt g) ],

    which is lower triangular: a division gives q', and conjugate gradients then give e'.
    """
    M, free = space.assemble(space.mass_blocks), space.free
    A = (M + DT * space.assemble(space.stiffness_blocks))[free][:, free]
    z = next(frames)
    B, e = space.regressor(z), np.zeros(len(z))
    for new_z in frames:
        q = q + DT * GAIN * (B.T @ e) / space.areas
        B = space.regressor(new_z)
        load = M @ (e - (new_z - z) + DT * SOURCE) - DT * (B @ q)
        e[free] = conjugate_gradients(A, load[free], e[free])
        z = new_z
    return q


if __name__ == "__main__":
    space, fine = Space(*square_mesh(12)), Space(*square_mesh(24))
    q = mras(space, record(fine, space.nodes, STEPS), np.full(len(space.areas), 1.5))
    truth = true_coefficient(*space.centres.T)
    print(f"the mean of q is {q[truth == 2].mean():.2f} where it should be 2, and {q[truth == 1].mean():.2f} where 1")
    plt.colorbar(plt.tripcolor(*space.points.T, space.triangles, q))
    plt.gca().set(aspect="equal", title=f"the estimate after {STEPS} frames")
    plt.savefig("from_scratch.png")
