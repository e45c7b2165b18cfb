"""The linear system of one step of the article's law."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from ..arrays import Array
from ..assembly.coupling import CouplingMatrix
from .solver import Solver


class BlockSystem(NamedTuple):
    """For the new coefficient q' (m values) and the new error e' = u' - z', which is zero at the Dirichlet nodes:

        | D  0 | | q' |   | a |
        | B  A | | e' | = | b |

    The whole is not symmetric, but D is diagonal, and A is symmetric positive definite at the f free nodes.
    `project` takes q' to the nearest value that the unknown may have.
    """

    D: Array
    B: CouplingMatrix
    A: Solver
    a: Array
    b: Array
    project: Callable[[Array], Array]

    def solve(self, guess: Array | None = None) -> tuple[Array, Array]:
        """q' (m,) and e' (f,), by forward substitution: divide by D, and then run conjugate gradients on A."""
        q = self.project(self.a / self.D)
        e = self.A.solve(self.b - self.B @ q, guess)
        return q, self.A.restricted(e)

    @property
    def matrix(self) -> csr_array:
        """The block matrix, (m + f, m + f)."""
        return block_array([[diags_array(self.D), None], [self.B.tocsr()[self.A.free], self.A.matrix]], format="csr")

    @property
    def right_hand_side(self) -> Array:
        """a above b, (m + f,)."""
        return np.concatenate([self.a, self.A.restricted(self.b)])
