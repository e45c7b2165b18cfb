"""The dense Hessian, against the inverse of the matrix for which it stands."""

import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

from mras_fem.inverse.preconditioner import DenseHessian
from mras_fem.inverse.priors import Quadratic

LABELS = np.r_[np.arange(60), 3, 3, 17]  # some coordinates share a direction, and the last five have none


@pytest.fixture(scope="module")
def hessian_and_covariance():
    rng, size = np.random.default_rng(0), len(LABELS) + 5
    Z = np.pad(np.eye(60)[LABELS], ((0, 5), (0, 0)))
    J, jumps = rng.standard_normal((40, 60)), np.diff(np.eye(size), axis=0)[: len(LABELS) - 1]
    R, low_rank, damping = jumps.T @ jumps + np.eye(size), 0.05 * rng.standard_normal((size, 2)), rng.random(size)
    prior = Quadratic(0.0, np.zeros(size), csr_array(R), low_rank)
    A = J.T @ J / 4 + Z.T @ (R - low_rank @ low_rank.T + np.diag(damping)) @ Z
    return DenseHessian(csr_array(Z), J.T @ J, prior, damping, np.ones(size, bool), variance=4.0), np.linalg.inv(A)


def test_the_covariance_and_the_variances_of_sums(hessian_and_covariance):
    hessian, V = hessian_and_covariance
    np.testing.assert_allclose(hessian.covariance, V, atol=1e-10)
    np.testing.assert_allclose(hessian.among(np.array([7, 2])), V[np.ix_([7, 2], [7, 2])], atol=1e-10)
    for density in 0.03, 0.9:
        D = csr_array(random_array((30, 60), density=density, random_state=1))
        np.testing.assert_allclose(hessian.variances(D), np.diag(D @ V @ D.T), atol=1e-10)


def test_the_deviations_add_up_to_the_covariance(hessian_and_covariance):
    hessian, V = hessian_and_covariance
    few = hessian.deviations(3, most=8)
    np.testing.assert_allclose(few @ few[:3].T, V[:, :3], atol=1e-9)
    many = hessian.deviations(10_000, most=4000)
    assert np.linalg.norm(many @ many.T - V) < 0.15 * np.linalg.norm(V)
