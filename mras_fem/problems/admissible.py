"""The values that a problem's unknowns may take, and the projection onto them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.sampling import triangle_means
from ..mesh.mesh import Mesh
from ..validation import one_of
from .groups import Groups
from .unknowns import Map, Unknown

JUST_POSITIVE = 1e-100  # where the projection puts a positive unknown that has fallen below zero


class AdmissibleSet:
    """K unknowns on a mesh. A vector q has a value for each cell of the first, then of the second, and so on.

    Parameters
    ----------
    initial_guess, unknown : see Estimator

    Attributes
    ----------
    groups : for each unknown, the cells that share a value
    guesses : for each unknown, its initial guess (cells,), or None
    limits : (K, 2) the least and the largest value of each
    volumes : (K · cells,) the weights of the L² norm of q
    """

    def __init__(
        self, mesh: Mesh, unknowns: Mapping[str, Unknown], initial_guess: Any = None, unknown: Any = "triangles"
    ) -> None:
        self.names, self.declared = list(unknowns), list(unknowns.values())
        choices = [one.by if isinstance(one, Map) else "uniform" for one in self.declared]
        if not isinstance(unknown, str) or unknown not in ("triangles", "regions"):
            choices[0] = unknown
        elif unknown == "regions":
            choices = [unknown if isinstance(one, Map) else "uniform" for one in self.declared]
        self.groups = [Groups(mesh, choice) for choice in choices]

        given = initial_guess if isinstance(initial_guess, Mapping) else dict.fromkeys(self.names[:1], initial_guess)
        for name in given:
            one_of("the name of an initial guess", name, self.names)
        self.guesses: list[Array | None] = []
        for name, declared, groups in zip(self.names, self.declared, self.groups, strict=True):
            guess = declared.guess if given.get(name) is None else given[name]
            self.guesses.append(None if guess is None else groups.pool(triangle_means("initial_guess", mesh, guess)))

        self.limits = np.reshape([one.limits() for one in self.declared], (-1, 2))
        is_positive = np.array([one.positive for one in self.declared], bool)
        self.limits[is_positive, 0] = np.maximum(self.limits[is_positive, 0], JUST_POSITIVE)
        self._cell_volumes = mesh.volumes
        self.volumes = np.tile(self._cell_volumes, len(self.names))
        self.size = len(self.volumes)
        self._is_free = all(groups.per_triangle for groups in self.groups) and not np.isfinite(self.limits).any()

    def pool(self, values: Array) -> Array:
        """Give each cell the mean over its group. (K · cells,) -> the same."""
        if self._is_free:
            return values
        return np.concatenate(list(map(self._pooled, self.groups, self.rows(values))))

    def project(self, q: Array) -> Array:
        """The L² projection onto the fields that the groups allow, cut off at the limits. (K · cells,) -> the same."""
        if self._is_free:
            return q
        rows = []
        for number, (groups, row) in enumerate(zip(self.groups, self.rows(q), strict=True)):
            rows.append(groups.bells @ (self._fits[number] @ row) if groups.is_smooth else self._pooled(groups, row))
        return np.clip(rows, self.limits[:, :1], self.limits[:, 1:]).ravel()

    def rows(self, q: Array) -> Array:
        """(K · cells,) -> (K, cells)."""
        return q.reshape(len(self.names), -1)

    def _pooled(self, groups: Groups, row: Array) -> Array:
        if groups.per_triangle:
            return row
        return (groups.sum(self._cell_volumes * row) / groups.sum(self._cell_volumes))[groups.groups]

    @cached_property
    def _fits(self) -> dict[int, Array]:
        """For each smooth field, the matrix that takes values by cell to the best weights of its basis functions."""
        roots = np.sqrt(self._cell_volumes)
        smooth = {number: groups.bells for number, groups in enumerate(self.groups) if groups.bells is not None}
        return {number: np.linalg.pinv(roots[:, None] * bells) * roots for number, bells in smooth.items()}
