"""Images: values on a rectangular grid, indexed [y, x]."""

from collections.abc import Callable
from math import prod
from typing import Any, cast

import numpy as np
from scipy.linalg import solve_banded
from scipy.sparse import csr_array

from ..arrays import Array, SpaceFunction
from ..assembly.curved import forms_of
from ..assembly.forms import Forms
from ..assembly.quadrature import subdivided, triangle_rule
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..problems.sources import Source, VectorsInTime
from ..validation import finite_array, increasing, positive, real_array

MOST_PIECES = 100_000  # into which cells are cut, to integrate an image


class PixelGrid:
    """The centres of the columns, x, and of the rows, y. Either may decrease, and they need not be evenly spaced.

    `unbinned` is the grid before binning, with any rows that were left over. It says where the sides are. With `z`, the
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

    def interpolation_matrix(
        self, x: Array, y: Array, degree: int = 1, extrapolate: bool = False, z: Array | None = None
    ) -> csr_array:
        """I, such that I @ image.ravel() are the values at the points. Shape (points, pixels).

        Degree 0 takes the nearest pixel, 1 is bilinear and 3 is bicubic. Beyond the grid the edge's value holds,
        unless the polynomial is to be extrapolated.
        """
        count = np.size(x)
        pixels, weights = np.zeros((count, 1), np.int32), np.ones((count, 1))
        for axis, points in reversed(list(zip(self.axes, (x, y, z), strict=False))):
            nearest, own = lagrange_weights(axis, np.ravel(cast(Array, points)), degree, extrapolate)
            pixels = (pixels[:, :, None] * len(axis) + nearest[:, None, :].astype(np.int32)).reshape(count, -1)
            weights = (weights[:, :, None] * own[:, None, :]).reshape(count, -1)
        starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
        return csr_array((weights.ravel(), pixels.ravel(), starts), shape=(count, prod(self.shape)))

    def function(self, image: Any, degree: int = 1) -> SpaceFunction:
        """The image as a function of (x, y), or a volume as one of (x, y, z)."""
        values = self.checked(image).ravel()

        def in_space(x: Array, y: Array, z: Array | None) -> Array:
            return np.asarray(self.interpolation_matrix(x, y, degree, z=z) @ values).reshape(np.shape(x))

        return (lambda x, y: in_space(x, y, None)) if self.z is None else in_space

    def integration(self, forms: Forms) -> Callable[[Any], Array]:
        """image -> its element vectors. A cell may hold many pixels, so the rule is cut until it sees each of them."""
        mesh = forms.space.mesh
        wanted = np.ptp(mesh.corners[mesh.near], axis=1).max() / pixel_size(self)
        divisions = int(min(np.ceil(wanted), (MOST_PIECES / len(mesh.areas)) ** (1 / mesh.dimension)))
        if divisions > 1:
            forms = forms_of(forms.space, subdivided(triangle_rule(5, mesh.dimension), divisions))
        x, y, *z = forms.points
        matrix = self.interpolation_matrix(x, y, z=z[0] if z else None)
        return lambda image: forms.element_vectors((matrix @ _centres(self.checked(image)).ravel()).reshape(x.shape))


class GridSource(Source):
    """A source given as one image for each time, `image_at(t)`, joined bilinearly, at the quadrature points."""

    def __init__(self, grid: PixelGrid, image_at: Callable[[float], Array]) -> None:
        self.grid, self.image_at = grid, image_at

    def bind(self, forms: Forms) -> VectorsInTime:
        x, y = forms.points
        matrix = self.grid.interpolation_matrix(x, y)
        return lambda t: forms.element_vectors((matrix @ self.grid.checked(self.image_at(t)).ravel()).reshape(x.shape))


def _centres(means: Array) -> Array:
    """The values c at the centres whose linear interpolant has these means over the pixels, (c₋ + 6 c + c₊) / 8."""
    for axis, count in enumerate(means.shape):
        bands = np.outer([1, 6, 1], np.ones(count)) / 8
        bands[1, [0, -1]] = 7 / 8
        lines = np.moveaxis(means, axis, 0)
        means = np.moveaxis(solve_banded((1, 1), bands, lines.reshape(count, -1)).reshape(lines.shape), 0, axis)
    return means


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
