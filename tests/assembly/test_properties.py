"""What must hold on every mesh, at every order."""

from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import lines, meshes, shuffled

import mras_fem as mf
from mras_fem.assembly.forms import Forms
from mras_fem.assembly.quadrature import triangle_rule
from mras_fem.assembly.space import Space
from mras_fem.problems.operator import Operator

orders = st.integers(1, 4)


def random(*shape):
    return np.random.default_rng(len(shape)).uniform(0.5, 2, shape)


@pytest.mark.parametrize("degree", range(9))
def test_quadrature_is_exact(degree):
    points, weights = triangle_rule(degree)
    for a in range(degree + 1):
        exact = 2 * factorial(a) * factorial(degree - a) / factorial(degree + 2)
        assert weights @ (points[:, 1] ** a * points[:, 2] ** (degree - a)) == pytest.approx(exact, rel=1e-12)


@given(meshes() | lines(), orders)
def test_matrices_are_symmetric_and_definite(mesh, order):
    forms, c = Forms(Space(mesh, order)), random(len(mesh.areas))
    M, K = forms.mass_matrix(c).toarray(), forms.stiffness_matrix(c).toarray()
    np.testing.assert_allclose(M, M.T, atol=1e-14)
    np.testing.assert_allclose(K, K.T, atol=1e-12)
    assert np.linalg.eigvalsh(M)[0] > 0
    first, second = np.linalg.eigvalsh(K)[:2]
    assert abs(first) < 1e-10 < 1e-4 < second
    np.testing.assert_allclose(K.sum(axis=1), 0, atol=1e-10)
    assert forms.mass.sum() == pytest.approx(mesh.points[:, 0].max(), rel=1e-12)


@given(meshes(), orders, st.integers(0, 4))
def test_polynomials_are_integrated_exactly(mesh, order, a):
    a = min(a, order)
    b, width, forms = order - a, mesh.points[:, 0].max(), Forms(Space(mesh, order))
    x, y = forms.space.nodes.T
    u = x**a * y**b

    def integral(i, j):
        return width ** (i + 1) / (i + 1) / (j + 1) if min(i, j) >= 0 else 0

    assert u @ forms.mass @ u == pytest.approx(integral(2 * a, 2 * b))
    assert u @ forms.stiffness @ u == pytest.approx(
        a * a * integral(2 * a - 2, 2 * b) + b * b * integral(2 * a, 2 * b - 2)
    )
    laplacian = a * (a - 1) * integral(a - 2, b) + b * (b - 1) * integral(a, b - 2)
    assert forms.diffusion_moments(forms.space.gather(u))[-1].sum() == pytest.approx(-laplacian, abs=1e-8)
    assert mf.Field(forms.space, u)(0.21, 0.77) == pytest.approx(0.21**a * 0.77**b)


@given(meshes(), orders)
def test_fields_are_continuous_across_edges(mesh, order):
    space, pairs = Space(mesh, order), mesh.neighbours[0]
    field = mf.Field(space, random(space.size))
    ends = mesh.points[[np.intersect1d(*mesh.triangles[pair]) for pair in pairs]]
    on_edge = 0.3 * ends[:, 0] + 0.7 * ends[:, 1]
    left, right = (field(*(on_edge + 1e-9 * (mesh.centres[side] - on_edge)).T) for side in pairs.T)
    np.testing.assert_allclose(left, right, atol=1e-6)


@given(meshes(), orders, st.floats(0, 7), st.booleans())
def test_renumbering_and_rigid_motion_change_no_eigenvalue(mesh, order, angle, mirror):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * [1, -1 if mirror else 1]
    moved, c = shuffled(mf.Mesh(mesh.points @ turn + [5, -3], mesh.triangles), 1), random(len(mesh.areas))
    for matrix in Forms.mass_matrix, Forms.stiffness_matrix:
        before, after = (np.linalg.eigvalsh(matrix(Forms(Space(m, order)), c).toarray()) for m in (mesh, moved))
        np.testing.assert_allclose(after, before, atol=1e-9 * before.max())


@given(meshes() | lines(), orders)
def test_adjoint_identity(mesh, order):
    """<f_q(q, z) p, e> = (p, f_q(q, z)* e), with the left side from assembled matrices."""
    problem = mf.Problem(mesh, mf.Model(lambda q: 3 * q, lambda q, u: q * u), order=order)
    forms, (z, e), (p, q) = problem.forms, random(2, problem.space.size), random(2, len(mesh.areas))
    moments = Operator(problem, z).derivative(q)
    left = e @ (3 * forms.stiffness_matrix(p) + forms.mass_matrix(p)) @ z
    assert p @ forms.pair(moments, problem.space.gather(e)) == pytest.approx(left, abs=1e-6)
    assert e @ forms.coupling_matrix(moments) @ p == pytest.approx(left, abs=1e-6)


@given(meshes() | lines(), orders)
def test_kernels_equal_plain_numpy(mesh, order):
    space = Space(mesh, order)
    forms, basis = Forms(space), space.element.basis
    points, weights = forms.rule
    c, u = random(len(weights), len(mesh.areas)), random(space.size)
    M, K, load = np.zeros((space.size, space.size)), np.zeros((space.size, space.size)), np.zeros(space.size)
    for t, (corners, dofs) in enumerate(zip(mesh.corners, space.dofs.T, strict=True)):
        jacobian = (corners[1:] - corners[0]).T
        gradients = space.element.slopes(points).transpose(1, 2, 0) @ np.linalg.inv(jacobian)
        w = weights * c[:, t] * abs(np.linalg.det(jacobian)) / mesh.dimension
        M[np.ix_(dofs, dofs)] += np.einsum("p,pi,pj->ij", w, basis(points), basis(points))
        K[np.ix_(dofs, dofs)] += np.einsum("p,pid,pjd->ij", w, gradients, gradients)
        load[dofs] += w @ basis(points)
    np.testing.assert_allclose(forms.mass_matrix(c).toarray(), M, atol=1e-13)
    np.testing.assert_allclose(forms.stiffness_matrix(c).toarray(), K, atol=1e-10)
    np.testing.assert_allclose(space.scatter(forms.moments(c)), load, atol=1e-13)
    np.testing.assert_allclose(space.scatter(forms.field_moments(space.gather(u))), forms.mass @ u, atol=1e-13)
    np.testing.assert_allclose(space.scatter(forms.diffusion_moments(space.gather(u))), forms.stiffness @ u, atol=1e-9)
