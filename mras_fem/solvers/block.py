"""The joint linear system of one step of the published law."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from ..arrays import Array
from .cg import conjugate_gradients
from .preconditioners import Jacobi


@dataclass(frozen=True)
class BlockSystem:
    """For the new coefficient q' (m values) and the new error e' = u' - z' at the f free nodes:

        | D  0 | | q' |   | a |
        | B  A | | e' | = | b |

    The whole is not symmetric, but D is diagonal and A is symmetric positive definite.
    """

    D: Array
    B: csr_array
    A: csr_array
    a: Array
    b: Array

    @property
    def matrix(self) -> csr_array:
        """The block matrix, (m + f, m + f)."""
        return block_array([[diags_array(self.D), None], [self.B, self.A]], format="csr")

    @property
    def right_hand_side(self) -> Array:
        """a above b, (m + f,)."""
        return np.concatenate([self.a, self.b])

    def solve(self, tolerance: float = 1e-10) -> tuple[Array, Array]:
        """q' and e' by forward substitution: divide by D, then run Jacobi-preconditioned CG on A."""
        q = self.a / self.D
        return q, conjugate_gradients(self.A.dot, self.b - self.B @ q, Jacobi(self.A.diagonal()), tolerance=tolerance).x
