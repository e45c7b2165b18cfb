"""Time the assembly of P3 matrices beside scikit-fem and NGSolve, on one mesh and one thread.

    pip install ngsolve scikit-fem
    python benchmarks/assembly.py

Each assembles the stiffness matrix with a piecewise constant coefficient, and the mass matrix. "Again" is what a time
loop pays. "First" starts from the mesh, so it includes the numbering, the geometry and the sparsity pattern.
"""

import timeit

import ngsolve
import ngsolve_peer
import numpy as np
import skfem
from skfem.helpers import dot, grad

import mras_fem as mf
from mras_fem.assembly.forms import Forms
from mras_fem.assembly.space import Space

ngsolve.SetNumThreads(1)
their_mesh = ngsolve_peer.make_mesh(*ngsolve_peer.CASES["potential"][:2])
mesh = mf.Mesh([v.point for v in their_mesh.vertices], [[v.nr for v in t.vertices] for t in their_mesh.Elements()])
skfem_mesh = skfem.MeshTri(mesh.points.T.copy(), mesh.triangles.T.copy())
q = np.random.default_rng(0).uniform(0.5, 2, len(mesh.areas))


def ours():
    forms = Forms(Space(mesh, 3))
    return lambda: (forms.stiffness_matrix(q), forms.mass_matrix())


def with_scikit_fem():
    basis = skfem.Basis(skfem_mesh, skfem.ElementTriP3())
    stiffness = skfem.BilinearForm(lambda u, v, _: q[:, None] * dot(grad(u), grad(v)))
    return lambda: (stiffness.assemble(basis), skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis))


def with_ngsolve():
    (u, v), k = ngsolve.H1(their_mesh, order=3).TnT(), ngsolve.GridFunction(ngsolve.L2(their_mesh, order=0))
    k.vec.FV().NumPy()[:] = q
    forms = [ngsolve.BilinearForm(f * ngsolve.dx) for f in (k * ngsolve.grad(u) * ngsolve.grad(v), u * v)]
    return lambda: [form.Assemble() for form in forms]


def milliseconds(prepare):
    (assemble := prepare())()
    return [1e3 * min(timeit.repeat(task, number=1, repeat=7)) for task in (lambda: prepare()(), assemble)]


if __name__ == "__main__":
    for mine, theirs in zip(ours()(), with_scikit_fem()(), strict=True):  # the same basis, numbered differently
        np.testing.assert_allclose(np.sort(mine.diagonal()), np.sort(theirs.diagonal()), rtol=1e-9)
    times = {
        "mras-fem": milliseconds(ours),
        "scikit-fem": milliseconds(with_scikit_fem),
        "NGSolve": milliseconds(with_ngsolve),
    }
    print(f"| {len(q)} triangles | first, ms | ratio | again, ms | ratio |\n" + "|---" * 5 + "|")
    for name, (first, again) in times.items():
        ratios = np.divide((first, again), times["mras-fem"])
        print(f"| {name} | {first:.1f} | {ratios[0]:.1f} | {again:.1f} | {ratios[1]:.1f} |")
