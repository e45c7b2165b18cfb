"""What must hold for the elements and the forms, on every mesh and at every order. One property a test."""

from itertools import product
from math import factorial, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve
from strategies import (
    coefficients,
    meshes,
    mild_meshes,
    orders,
    planes,
    powers_of_ten,
    renumbered,
    solids,
    turns,
    values,
)

import mras_fem as mf
from mras_fem.assembly.boundary import BoundaryForms
from mras_fem.assembly.element import LagrangeElement
from mras_fem.assembly.forms import Forms
from mras_fem.assembly.gradients import Gradients
from mras_fem.assembly.quadrature import triangle_rule
from mras_fem.assembly.space import Space

spaces = st.builds(Space, meshes, orders)
dimensions = st.integers(1, 3)


def assert_close(found, expected, size=None, tolerance=1e-9):
    """Relative to the size of the terms, so that it means the same at every scale."""
    found, expected = (one.toarray() if hasattr(one, "toarray") else one for one in (found, expected))
    assert np.max(abs(found - expected)) <= tolerance * (np.max(np.abs(expected)) if size is None else size)


def polynomial(data, mesh, degree):
    """A power of an affine function that is of order 1 on the mesh: p(points), and ∇p(points) along a last axis."""
    centre, direction = mesh.points.mean(axis=0), data.draw(values((mesh.dimension,), 0.2, 1)) / mesh.side

    def base(points):
        return 2 + (points - centre) @ direction

    return lambda x: base(x) ** degree, lambda x: degree * base(x)[..., None] ** (degree - 1) * direction


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("degree", range(9))
def test_quadrature_is_exact(degree, dimension):
    """The mean of ξ^a η^b ... over the reference simplex is d! a! b! ... / (a + b + ... + d)!."""
    points, weights = triangle_rule(degree, dimension)
    for powers in [one for one in product(range(degree + 1), repeat=dimension) if sum(one) == degree]:
        exact = factorial(dimension) * prod(map(factorial, powers)) / factorial(degree + dimension)
        assert weights @ (points[:, 1:] ** powers).prod(axis=1) == pytest.approx(exact, rel=1e-12)


@given(spaces)
def test_kronecker_property(space):
    """φ_i is 1 at node i and 0 at the others. So the unknowns of a field are its values at the nodes."""
    assert_close(space.evaluation_matrix(space.nodes), np.eye(space.size))


@given(orders, dimensions, st.data())
def test_partition_of_unity(order, dimension, data):
    """The basis functions sum to 1 everywhere."""
    weights = data.draw(values((5, dimension + 1), 0.01, 1))
    basis = LagrangeElement(order, dimension).basis(weights / weights.sum(axis=1, keepdims=True))
    assert_close(basis.sum(axis=1), 1.0)


@given(spaces, st.data())
def test_polynomials_are_reproduced(space, data):
    """The space holds every polynomial of its order, so interpolating one makes no error."""
    p, _ = polynomial(data, space.mesh, space.order)
    centres = space.mesh.centres
    assert_close(mf.Field(space, p(space.nodes))(*centres.T), p(centres))


@given(st.builds(Space, planes() | solids(), orders), st.data())
def test_fields_are_continuous(space, data):
    """The two cells at an edge or a face give the same value there, however their corners are numbered."""
    mesh, u = space.mesh, data.draw(values((space.size,)))
    for pair in mesh.neighbours[0]:
        common = np.intersect1d(*mesh.triangles[pair])
        points = (mesh.triangles[pair][..., None] == common) @ {2: [0.3, 0.7], 3: [0.1, 0.3, 0.6]}[mesh.dimension]
        left, right = (space.element.basis(points) * u[space.dofs.T[pair]]).sum(axis=1)
        assert_close(left, right, size=1)


@given(spaces, st.data())
def test_the_matrices_are_symmetric(space, data):
    """M and K come from symmetric forms. Conjugate gradients rely on that."""
    forms, c = Forms(space), data.draw(coefficients(space.mesh))
    for matrix in forms.mass_matrix(c), forms.stiffness_matrix(c):
        assert_close(matrix.T, matrix)


@given(spaces, st.data())
def test_the_mass_matrix_is_well_conditioned(space, data):
    """Divided by its diagonal, M has eigenvalues near 1 on any mesh and for any coefficient (Wathen's bound)."""
    M = Forms(space).mass_matrix(data.draw(coefficients(space.mesh))).toarray()
    eigenvalues = np.linalg.eigvalsh(M / np.sqrt(np.outer(M.diagonal(), M.diagonal())))
    assert eigenvalues[0] > 0.1 and eigenvalues[-1] < (3 if space.mesh.dimension < 3 else 6)


@given(spaces, st.data())
def test_only_constants_have_no_energy(space, data):
    """K is positive semidefinite, and on a connected mesh its null space is one-dimensional."""
    K = Forms(space).stiffness_matrix(data.draw(coefficients(space.mesh))).toarray()
    eigenvalues = np.linalg.eigvalsh(K / np.sqrt(np.outer(K.diagonal(), K.diagonal())))
    assert abs(eigenvalues[0]) < 1e-11 < eigenvalues[1]
    assert_close(K.sum(axis=1), 0, size=K.max())


@given(spaces, st.data())
def test_the_mass_matrix_integrates(space, data):
    """By the partition of unity, the entries of M(c) sum to ∫ c."""
    c = data.draw(coefficients(space.mesh))
    assert_close(Forms(space).mass_matrix(c).sum(), space.mesh.areas @ c)


@given(spaces, st.floats(-3, 3), st.data())
def test_linearity_in_the_coefficient(space, factor, data):
    """K(a + s b) = K(a) + s K(b), and likewise M. That is why the Darcy problem is affine in q."""
    forms, a, b = Forms(space), data.draw(coefficients(space.mesh)), data.draw(coefficients(space.mesh))
    for matrix in forms.mass_matrix, forms.stiffness_matrix:
        assert_close(matrix(a + factor * b), matrix(a) + factor * matrix(b), size=matrix(a + 3 * b).max())


@given(spaces, powers_of_ten(-6, 6))
def test_scaling(space, factor):
    """If every length grows by the factor s, then M grows by s^d, and K by s^(d - 2)."""
    mesh, forms = space.mesh, Forms(space)
    scaled = Forms(Space(mf.Mesh(factor * mesh.points, mesh.triangles), space.order))
    assert_close(scaled.mass, factor**mesh.dimension * forms.mass)
    assert_close(scaled.stiffness, factor ** (mesh.dimension - 2.0) * forms.stiffness)


@given(st.builds(Space, planes() | solids(), orders), st.data())
def test_invariance(space, data):
    """Turning, mirroring and renumbering a mesh change no eigenvalue of M or K."""
    turn = data.draw(turns(space.mesh.dimension))
    moved = Space(data.draw(renumbered(space.mesh.points @ turn, space.mesh.triangles)), space.order)
    c = data.draw(coefficients(space.mesh))
    for matrix in Forms.mass_matrix, Forms.stiffness_matrix:
        assert_close(*(np.linalg.eigvalsh(matrix(Forms(one), c).toarray()) for one in (space, moved)))


@given(meshes, orders, st.data())
def test_patch_test(mesh, order, data):
    """With the boundary values of an affine function and no source, the solution is that function."""
    p, _ = polynomial(data, mesh, 1)
    problem = mf.Problem(mesh, mf.Darcy(), order=order)
    exact = p(problem.space.nodes)
    found = problem.steady_state(data.draw(powers_of_ten(-6, 6)), initial_state=np.where(problem.free, 0, exact))
    assert_close(found.values, exact, tolerance=1e-8)


@given(meshes, st.integers(1, 3), st.data())
def test_galerkin_orthogonality(mesh, order, data):
    """The error of the finite element solution is orthogonal, in the energy, to every function of its space.

    The exact solution is a field of a higher order here, so all integrals are exact.
    """
    coarse, fine = (mf.Problem(mesh, mf.Darcy(), order=one) for one in (order, order + 1))
    k, free = data.draw(coefficients(mesh)), coarse.free
    exact = fine.free * data.draw(values((fine.space.size,)))
    K, embedding = fine.forms.stiffness_matrix(k), coarse.space.evaluation_matrix(fine.space.nodes)
    u = np.zeros(coarse.space.size)
    if free.any():
        u[free] = spsolve(coarse.forms.stiffness_matrix(k)[free][:, free], (embedding.T @ K @ exact)[free])
    error = exact - embedding @ u
    assert_close(free * (embedding.T @ K @ error), 0, size=K.max(), tolerance=1e-8)


@given(spaces, st.data())
def test_the_boundary_form(space, data):
    """By the divergence theorem, ∮ u n = ∫ ∇u. That tests the weights, the normals and the basis on the boundary."""
    forms, u = Forms(space), space.gather(data.draw(values((space.size,))))
    boundary = BoundaryForms(forms, space.mesh.boundary_edges)
    outward = (boundary.weights * boundary.at_points(u)).sum(axis=0) @ boundary.normals
    inside = [forms.element_vectors(slope)[-1].sum() for slope in Gradients(forms).of(u)]
    assert_close(outward, np.array(inside), size=boundary.weights.sum())


@given(spaces, st.data())
def test_the_advection_form(space, data):
    """For a constant velocity, integrating by parts gives A + Aᵀ = ∮ (v · n) φ_i φ_j. Inside, it conserves energy."""
    forms, velocity = Forms(space), data.draw(values((space.mesh.dimension,), 0.1, 1))
    A = Gradients(forms).advection_matrix(np.array([forms.spread(part) for part in velocity]))
    boundary = BoundaryForms(forms, space.mesh.boundary_edges)
    assert_close(A + A.T, boundary.mass_matrix(boundary.normals @ velocity))


@given(st.builds(Space, planes(), orders), values((3,), 0.3, 2))
def test_the_tensor_form(space, entries):
    """Diffusion with the tensor S Sᵀ is plain diffusion in the coordinates S⁻¹ x."""
    S, forms = np.array([[entries[0], 0], [entries[1] - 1, entries[2]]]), Forms(space)
    tensor = np.array([forms.spread((S @ S.T)[place]) for place in ((0, 0), (1, 1), (0, 1))])
    stretched = Space(mf.Mesh(space.mesh.points @ np.linalg.inv(S).T, space.mesh.triangles), space.order)
    assert_close(Gradients(forms).stiffness_matrix(tensor), np.linalg.det(S) * Forms(stretched).stiffness)


@given(spaces, st.data())
def test_the_last_row_is_the_strong_form(space, data):
    """The law for q needs -∫ Δu over each cell. For u = b^n with an affine b, Δu = n (n - 1) b^(n-2) |∇b|²."""
    forms, n = Forms(space), space.order
    b, slope = polynomial(data, space.mesh, 1)
    points = np.stack(forms.points, axis=-1)
    expected = -forms.areas * forms.means(n * (n - 1) * b(points) ** (n - 2) * (slope(points) ** 2).sum(axis=-1))
    local, gradients = space.gather(b(space.nodes) ** n), Gradients(forms)
    for vectors in forms.diffusion_vectors(local), gradients.tested(gradients.of(local)):
        assert_close(vectors[-1], expected, size=abs(vectors).max(), tolerance=1e-7)


@given(st.builds(Space, mild_meshes, orders), st.data())
def test_the_kernels_equal_a_plain_loop(space, data):
    """The compiled tables give what a loop over the cells and the quadrature points gives."""
    mesh, forms = space.mesh, Forms(space)
    (points, weights), basis = forms.rule, space.element.basis(forms.rule.points)
    c = data.draw(values((len(weights), len(mesh.areas)), 0.5, 2))
    M, K = np.zeros((2, space.size, space.size))
    for cell, (corners, nodes) in enumerate(zip(mesh.corners, space.dofs.T, strict=True)):
        jacobian = (corners[1:] - corners[0]).T
        gradients = space.element.slopes(points).transpose(1, 2, 0) @ np.linalg.inv(jacobian)
        w = weights * c[:, cell] * abs(np.linalg.det(jacobian)) / factorial(mesh.dimension)
        M[np.ix_(nodes, nodes)] += np.einsum("p,pi,pj->ij", w, basis, basis)
        K[np.ix_(nodes, nodes)] += np.einsum("p,pid,pjd->ij", w, gradients, gradients)
    assert_close(forms.mass_matrix(c), M)
    assert_close(forms.stiffness_matrix(c), K)


@given(spaces, st.data())
def test_element_vectors_equal_matrices_times_vectors(space, data):
    """The operator's one pass over the cells gives M(s) u_t + K(k) u + M r without a matrix."""
    forms, (u, rate, r) = Forms(space), data.draw(values((3, space.size)))
    k, storage = data.draw(coefficients(space.mesh)), data.draw(coefficients(space.mesh))
    sets = [(k, 0.0, None), (0.0, storage, forms.at_points(space.gather(r)))]
    first, second = forms.operator_vectors(space.gather(u), space.gather(rate), sets)
    K, M = forms.stiffness_matrix(k), forms.mass_matrix(storage + 1)
    assert_close(space.scatter(first), K @ u, size=K.max())
    assert_close(forms.mass_load(u, 2.0, second), forms.mass @ (u + 2 * r - 2 * rate) + 2 * M @ rate, size=M.max())
