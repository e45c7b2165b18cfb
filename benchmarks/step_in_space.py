"""The article's step for Darcy's equation on tetrahedra, beside NGSolve on the same mesh.

    pip install ngsolve
    python benchmarks/step_in_space.py

NGSolve keeps its matrices, and gets the better of a Cholesky factor and Jacobi-CG, and of one and two threads.
"""

import resource
import time
from itertools import product

import numpy as np
from common import row
from scaling import fresh

import mras_fem as mf

DT, STEPS, CUBES = 1e-3, 12, (8, 18)


def state(x, y, z, t, cos=np.cos):
    """It is cubic, so that both bases hold it exactly."""
    return 2 + cos(3 * t) * (x * x * y - y * y + z * x) + t * (z * z * z - y)


def source(x, y, z, t):
    return (6 + 2 * x * z) * (1 + t)


def ours(cubes, preconditioner, tolerance=1e-8):
    """The seconds for a step and for the set-up, q, the unknowns, and the peak memory in MB."""
    start = time.perf_counter()
    problem = mf.Problem(mf.Mesh.box((0, 0, 0), (1, 1, 1), 1 / cubes), mf.Darcy(), source)
    law, seconds = mf.PublishedLaw(smoothing_time=0), []
    estimator = mf.Estimator(problem, 0.8, law, preconditioner=preconditioner, tolerance=tolerance)
    for t in DT * np.arange(STEPS + 1):
        z, before = state(*problem.space.nodes.T, t), time.perf_counter()
        estimator.update(t, z)
        seconds.append(time.perf_counter() - before)
    set_up, megabytes = time.perf_counter() - start - sum(seconds[2:]), resource.getrusage(0).ru_maxrss / 1024
    return np.median(seconds[3:]), set_up, estimator.loop.current.q, problem.space.size, megabytes


def theirs(cubes, preconditioner, threads, tolerance=1e-8):
    """The seconds for a step, and q."""
    import ngsolve as ng
    from netgen import meshing

    own, mesh = mf.Mesh.box((0, 0, 0), (1, 1, 1), 1 / cubes), meshing.Mesh(dim=3)
    mesh.AddPoints(own.points)
    mesh.AddElements(3, mesh.AddRegion("body", dim=3), own.triangles.astype(np.int32), base=0)
    mesh.AddElements(2, mesh.AddRegion("outer", dim=2), own.edges[own.boundary_edges].astype(np.int32), base=0)
    mesh, t = ng.Mesh(mesh), ng.Parameter(0.0)
    V, Q = ng.H1(mesh, order=3, dirichlet="outer"), ng.L2(mesh, order=0)
    (w, v), (z, old, e), q = V.TnT(), (ng.GridFunction(V) for _ in range(3)), ng.GridFunction(Q)
    q.vec[:], frame, grad = 0.8, state(ng.x, ng.y, ng.z, t, ng.cos), ng.grad
    ng.SetNumThreads(threads)
    with ng.TaskManager():
        A = ng.BilinearForm((w * v + DT * grad(w) * grad(v)) * ng.dx, symmetric=True).Assemble().mat
        if preconditioner == "factor":
            inverse = A.Inverse(V.FreeDofs(), inverse="sparsecholesky")
        else:
            inverse = ng.CGSolver(A, A.CreateSmoother(V.FreeDofs()), tol=tolerance, maxiter=5000, printrates=False)
        drive = ng.LinearForm((grad(old) * grad(e) * Q.TestFunction()).Compile() * ng.dx(bonus_intorder=4))
        load = (e + old - z + DT * source(ng.x, ng.y, ng.z, t)) * v - DT * q * grad(z) * grad(v)
        load, seconds = ng.LinearForm(load.Compile() * ng.dx), []
        z.Set(frame)
        for step in range(1, STEPS + 1):
            old.vec.data = z.vec
            t.Set(step * DT)
            z.Set(frame)
            start = time.perf_counter()
            q.vec.FV().NumPy()[:] += DT * drive.Assemble().vec.FV().NumPy() / own.areas
            e.vec.data = inverse * load.Assemble().vec
            seconds.append(time.perf_counter() - start)
    return np.median(seconds[2:]), q.vec.FV().NumPy().copy()


if __name__ == "__main__":
    exact, (_, _, q, *_) = theirs(4, "factor", 1)[1], ours(4, "factor", 1e-13)
    print(f"q differs by {abs(q - exact).max():.0e}, and has moved by {abs(q - 0.8).max():.0e}")
    row("unknowns", "preconditioner", "a step, ms", "the set-up, s", "MB", "NGSolve's step, ms", "ratio")
    for cubes in CUBES:
        kinds = ("factor", "jacobi") if cubes == CUBES[0] else ("jacobi",)
        best = min(theirs(cubes, *choice)[0] for choice in product(kinds, (1, 2)))
        for kind in kinds:
            seconds, set_up, _, size, megabytes = fresh(ours, cubes, kind)
            row(size, kind, 1e3 * seconds, set_up, round(megabytes), 1e3 * best, best / seconds)
