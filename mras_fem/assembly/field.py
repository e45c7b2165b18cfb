"""Fields: members of a space, which evaluate and draw themselves."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..validation import real_array
from .drawing import draw
from .space import Space


class Field:
    """u = Σ_i values_i φ_i. For order 0 there is one value a triangle, in the mesh's order.

    `determinacy`, one number from 0 to 1 a triangle, says how far the data support an estimate. Where it is low,
    `plot` shows grey.
    """

    def __init__(self, space: Space, values: Any, determinacy: Array | None = None) -> None:
        self.space, self.determinacy = space, determinacy
        self.values = real_array("a field's values", values)
        if self.values.shape != (space.size,):
            raise InputError(f"a field in {space} needs {space.size} values, not an array of shape {self.values.shape}")

    def __repr__(self) -> str:
        return f"Field(P{self.space.order}, {self.space.size} values)"

    @property
    def mesh(self) -> Mesh:
        """The mesh that the field lives on."""
        return self.space.mesh

    def __call__(self, x: Any, y: Any) -> Any:
        """The values at points in the mesh. x and y are numbers, or arrays that broadcast."""
        x, y = np.broadcast_arrays(x, y)
        matrix = self.space.evaluation_matrix(np.column_stack([x.ravel(), y.ravel()]))
        return (matrix @ self.values).reshape(x.shape)[()]

    def in_triangles(self, coordinates: Array) -> Array:
        """The values (k, m) at the same barycentric points (k, 3) of every triangle."""
        return np.einsum("ki,it->kt", self.space.element.basis(coordinates), self.space.gather(self.values))

    def plot(self, ax: Any = None, *, title: str | None = None, colorbar: bool = True, **style: Any) -> Any:
        """Draw on matplotlib axes, new ones by default, and return them. `style` goes to `tripcolor`."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        artist = draw(ax, self.space, self.values, self.determinacy, **style)
        if title is not None:
            ax.set_title(title, parse_math=False)
        if colorbar:
            ax.figure.colorbar(artist, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        return ax
