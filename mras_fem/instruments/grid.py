"""Images: values on a rectangular grid, indexed [y, x]."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array, SpaceFunction
from ..assembly.forms import Forms
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..problems.sources import Source, VectorsInTime
from ..validation import finite_array, increasing, positive, real_array


class PixelGrid:
    """The centres of the columns, x, and of the rows, y. Either may decrease, and they need not be evenly spaced.

    `unbinned` is the grid before binning, with any rows that were left over. It says where the walls are. With `z`, the
    centres of the slices, it is a grid of voxels, and a frame is indexed [z, y, x].
    """

    def __init__(self, x: Any, y: Any, unbinned: "PixelGrid | None" = None, *, z: Any = None) -> None:
        self.x, self.y, self.unbinned = _axis("x", x), _axis("y", y), unbinned
        self.z = None if z is None else _axis("z", z)
        self.axes = [self.x, self.y] if self.z is None else [self.x, self.y, self.z]
        self.shape = tuple(len(axis) for axis in self.axes[::-1])

    @classmethod
    def regular(cls, shape: tuple[int, ...], pixel_size: Any = 1.0) -> "PixelGrid":
        """For images of shape (rows, columns), the first pixel centred at the origin. A size may be (width, height)."""
        sizes = [positive("the pixel size", size) for size in np.ravel(pixel_size)]
        if len(sizes) not in (1, 2):
            raise InputError(f"the pixel size is one length, or a width and a height, not {pixel_size!r}")
        return cls(sizes[0] * np.arange(shape[1]), sizes[-1] * np.arange(shape[0]))

    def covers(self, points: Array, margin: float = 1e-6) -> bool:
        """Whether all points (k, 2) lie between the outermost centres, or at most `margin` pixels further out."""
        reaches = (margin * abs(np.diff(axis)).max() for axis in self.axes)
        return all(
            ((axis.min() - reach <= values) & (values <= axis.max() + reach)).all()
            for axis, reach, values in zip(self.axes, reaches, points.T, strict=True)
        )

    def mesh(self, h: float) -> Mesh:
        """The rectangle or the box between the outermost pixel centres."""
        return (Mesh.rectangle if self.z is None else Mesh.box)([*map(min, self.axes)], [*map(max, self.axes)], h)

    def checked(self, image: Any) -> Array:
        """The image as floats, if it has this grid's shape."""
        image = real_array("the image", image)
        if image.shape != self.shape:
            raise InputError(f"the image has shape {image.shape}, but the grid has {self.shape} (rows, columns)")
        return image

    def interpolation_matrix(self, x: Array, y: Array, degree: int = 1, extrapolate: bool = False) -> csr_array:
        """I, such that I @ image.ravel() are the values at the points. Shape (points, pixels).

        Degree 0 takes the nearest pixel, 1 is bilinear and 3 is bicubic. Beyond the grid the edge's value holds,
        unless the polynomial is to be extrapolated.
        """
        rows, row_weights = lagrange_weights(self.y, np.ravel(y), degree, extrapolate)
        columns, column_weights = lagrange_weights(self.x, np.ravel(x), degree, extrapolate)
        pixels = (rows[:, :, None] * len(self.x) + columns[:, None, :]).astype(np.int32)
        weights = row_weights[:, :, None] * column_weights[:, None, :]
        starts = np.arange(0, weights.size + 1, weights[0].size, dtype=np.int32)
        return csr_array((weights.ravel(), pixels.ravel(), starts), shape=(len(rows), len(self.x) * len(self.y)))

    def function(self, image: Any, degree: int = 1) -> SpaceFunction:
        """The image as a function of (x, y), or a volume as one of (x, y, z)."""
        values = self.checked(image).ravel()
        if (z := self.z) is not None:
            from scipy.interpolate import RegularGridInterpolator

            join = RegularGridInterpolator((z, self.y, self.x), self.checked(image), "linear" if degree else "nearest")
            return lambda *x: join(tuple(np.clip(a, b.min(), b.max()) for a, b in zip(x, self.axes, strict=True))[::-1])
        return lambda x, y: (self.interpolation_matrix(x, y, degree) @ values).reshape(np.shape(x))


class GridSource(Source):
    """A source given as one image for each time, `image_at(t)`, joined bilinearly."""

    def __init__(self, grid: PixelGrid, image_at: Callable[[float], Array]) -> None:
        self.grid, self.image_at = grid, image_at

    def bind(self, forms: Forms) -> VectorsInTime:
        x, y = forms.points
        matrix = self.grid.interpolation_matrix(x, y)
        return lambda t: forms.element_vectors((matrix @ self.grid.checked(self.image_at(t)).ravel()).reshape(x.shape))


def lagrange_weights(axis: Array, points: Array, degree: int, extrapolate: bool = False) -> tuple[Array, Array]:
    """For each of k points, the degree + 1 nearest entries of a monotonic axis and their interpolation weights."""
    if axis[0] > axis[-1]:
        axis, points = -axis, -points
    count = min(degree + 1, len(axis))
    points = points if extrapolate else np.clip(points, axis[0], axis[-1])
    first = np.floor(np.interp(points, axis, np.arange(len(axis))) + 1 - count / 2).astype(int)
    indices = np.clip(first, 0, len(axis) - count)[:, None] + np.arange(count)
    nodes, weights = axis[indices], np.ones(indices.shape)
    for i in range(count):
        for j in set(range(count)) - {i}:
            weights[:, i] *= (points - nodes[:, j]) / (nodes[:, i] - nodes[:, j])
    return indices, weights


def _axis(name: str, values: Any) -> Array:
    axis = finite_array(f"the pixel coordinates {name}", values)
    if axis.size < 2:
        raise InputError(f"an image needs at least 2 pixels along {name}, not {axis.size}")
    sign = 1 if axis.flat[-1] > axis.flat[0] else -1
    return sign * increasing(f"the pixel coordinates {name} (or their negatives)", sign * axis)


def pixel_size(grid: PixelGrid) -> float:
    """The longer side of a pixel."""
    return float(max(np.ptp(axis) / (len(axis) - 1) for axis in grid.axes))
