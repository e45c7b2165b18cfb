"""Fields: members of a space, which evaluate and draw themselves."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..notebook import png
from ..validation import real_array
from .drawing import draw
from .space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Field:
    """u = Σ_i values_i φ_i. For order 0 there is one value a triangle, in the mesh's order.

    `determinacy`, one number from 0 to 1 a triangle, says how far the data support an estimate. Where it is low,
    `plot` shows grey. It may be given as a function, which is called when it is first needed.
    """

    def __init__(self, space: Space, values: Any, determinacy: Array | Callable[[], Array] | None = None) -> None:
        self.space, self._determinacy = space, determinacy
        self.values = real_array("a field's values", values)
        if self.values.shape != (space.size,):
            raise InputError(f"a field in {space} needs {space.size} values, not an array of shape {self.values.shape}")

    def __repr__(self) -> str:
        return f"Field(P{self.space.order}, {self.space.size} values)"

    def _repr_png_(self) -> bytes:
        """In a notebook: a picture of each species."""
        titles = self.space.species if self.space.copies > 1 else [repr(self)]
        return png([partial(part.plot, title=title) for part, title in zip(self.parts, titles, strict=True)])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_determinacy": self.determinacy}

    @property
    def determinacy(self) -> Array | None:
        """From 0 to 1 on each cell, or None for a field that is no estimate."""
        if callable(self._determinacy):
            self._determinacy = self._determinacy()
        return self._determinacy

    @property
    def mesh(self) -> Mesh:
        """The mesh that the field lives on."""
        return self.space.mesh

    @property
    def parts(self) -> list["Field"]:
        """A field for each species."""
        single = Space(self.mesh, self.space.order) if self.space.copies > 1 else self.space
        return [Field(single, values, self.determinacy) for values in np.split(self.values, self.space.copies)]

    def __call__(self, x: Any, y: Any = None, z: Any = None) -> Any:
        """The values at points in the mesh, given as numbers or as arrays that broadcast. Species add a last axis."""
        if any(axis is None for axis in (x, y, z)[: self.mesh.dimension]):
            needs = "in the plane needs both x and y" if self.mesh.dimension == 2 else "in space needs x, y and z"
            raise InputError(f"a field {needs}")
        axes = np.broadcast_arrays(*(x, y, z)[: self.mesh.dimension])
        values = self.space.evaluation_matrix(np.column_stack([axis.ravel() for axis in axes])) @ self.values
        if self.space.copies == 1:
            return values.reshape(axes[0].shape)[()]
        return values.reshape(self.space.copies, -1).T.reshape(*axes[0].shape, -1)

    def in_triangles(self, coordinates: Array) -> Array:
        """The values (k, m) at the same barycentric points (k, 3) of every triangle."""
        return np.einsum("ki,it->kt", self.space.element.basis(coordinates), self.space.gather(self.values))

    def plot(self, ax: Any = None, *, title: str | None = None, colorbar: bool = True, **style: Any) -> "Axes":
        """Draw on matplotlib axes, or new ones, and return them. `style` goes to `tripcolor` or `plot`.

        Of a body it shows the slice at the height `z`, which is the middle by default.
        """
        if self.space.copies > 1:
            raise InputError("this field holds several species; plot one of its .parts")
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        artist = draw(ax, self.space, self.values, self.determinacy, **style)
        if title is not None:
            ax.set_title(title, parse_math=False)
        if colorbar and self.mesh.dimension > 1:
            ax.figure.colorbar(artist, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        return ax
