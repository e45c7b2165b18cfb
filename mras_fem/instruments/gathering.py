"""Products with the observation matrix C, for many states at once."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array

AT_A_TIME = 100_000  # numbers, so that they stay in the processor's cache


class Gathering:
    """For C (rows, nodes)."""

    def __init__(self, C: csr_array) -> None:
        self.C = C

    def __call__(self, states: Array) -> Array:
        """C u for each: (k, nodes) -> (k, rows)."""
        nodes, C = self._compact
        gathered, step = np.empty((len(states), C.shape[0])), max(1, AT_A_TIME // max(C.shape))
        for first in range(0, len(states), step):
            gathered[first : first + step] = (C @ states[first : first + step].T[nodes]).T
        return gathered

    def transposed(self, by_row: Array) -> Array:
        """Cᵀ y for each: (k, rows) -> (k, nodes). One y may lack the first axis."""
        return np.asarray((self._transposed @ by_row.T).T)

    @cached_property
    def _compact(self) -> tuple[Array, csr_array]:
        """The nodes that are read, which for sensors are few, and the columns of C there."""
        nodes = np.flatnonzero(np.bincount(self.C.indices))
        return nodes, self.C[:, nodes]

    @cached_property
    def _transposed(self) -> csr_array:
        return csr_array(self.C.T)
