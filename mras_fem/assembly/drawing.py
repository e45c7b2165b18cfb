"""Paint nodal values on matplotlib axes."""

from typing import Any

import numpy as np

from ..arrays import Array
from .quadrature import lattice
from .space import Space

DETERMINED = 0.5  # the determinacy below which a triangle is greyed out
GREY = "0.8"
SLICE = 120  # pixels along each side of a slice through a body
MOST_FACETS = 250_000  # more are finer than a figure's pixels


def draw(ax: Any, space: Space, values: Array, determinacy: Array | None = None, detail: int = 2, **style: Any) -> Any:
    """Add the field to the axes, with equal scales and labels. Return the artist, for a colour bar."""
    from matplotlib import colormaps

    mesh = space.mesh
    if mesh.dimension == 1:
        return _draw_curve(ax, space, values, determinacy, **style)
    style = {
        "rasterized": True,
        **style,
        "cmap": colormaps.get_cmap(style.get("cmap", "viridis")).with_extremes(bad=GREY),
    }
    if space.order == 0 and determinacy is not None:
        values = np.where(determinacy >= DETERMINED, values, np.nan)
    if mesh.dimension == 3:
        artist = _draw_slice(ax, space, values, **style)
    elif space.order == 0:
        artist = ax.tripcolor(*mesh.points.T, mesh.triangles, facecolors=np.ma.masked_invalid(values), **style)
    else:
        # A polynomial is drawn on a lattice `detail` times as fine as its nodes, so that its curvature shows.
        most = int(np.sqrt(MOST_FACETS / len(mesh.triangles)))
        divisions = max(space.order, min(detail * space.order - 1, most))
        points, facets = lattice(divisions)
        x, y = mesh.map_points(points)
        samples = space.element.basis(points) @ space.gather(values)
        facets = (facets + len(points) * np.arange(len(mesh.triangles))[:, None, None]).reshape(-1, 3)
        artist = ax.tripcolor(x.T.ravel(), y.T.ravel(), facets, samples.T.ravel(), shading="gouraud", **style)
    (left, bottom), (right, top) = mesh.points.min(axis=0)[:2], mesh.points.max(axis=0)[:2]
    ax.set(aspect="equal", xlabel="x", ylabel="y", xlim=(left, right), ylim=(bottom, top))
    return artist


def _draw_slice(ax: Any, space: Space, values: Array, z: float | None = None, **style: Any) -> Any:
    low, high = space.mesh.bounds
    z = (low[2] + high[2]) / 2 if z is None else z
    x, y = (np.linspace(a, b, 2 * SLICE + 1)[1::2] for a, b in zip(low[:2], high[:2], strict=True))
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(x, y, [z])])
    cells, coordinates = space.mesh.find(points)
    samples = np.einsum("pi,ip->p", space.element.basis(coordinates), values[space.dofs[:, cells]])
    if (cells < 0).any():  # outside the body there is nothing to grey out
        style["alpha"] = 1.0 * (cells >= 0).reshape(SLICE, SLICE)
    ax.text(0.02, 0.02, f"z = {z:.3g}", transform=ax.transAxes, fontsize="small", backgroundcolor="white")
    return ax.pcolormesh(x, y, np.where(cells < 0, np.nan, samples).reshape(SLICE, SLICE), **style)


def along(space: Space, values: Array) -> tuple[Array, Array]:
    """x from left to right, and a field's values there, with enough points to show it."""
    points = lattice(max(1, 2 * space.order), 1)[0]
    (x,), samples = space.mesh.map_points(points), space.element.basis(points) @ space.gather(values)
    order = np.lexsort((x.ravel(), (x.mean(axis=0) + 0 * x).ravel()))
    return x.ravel()[order], samples.ravel()[order]


def _draw_curve(ax: Any, space: Space, values: Array, determinacy: Array | None, **style: Any) -> Any:
    limits = style.pop("vmin", None), style.pop("vmax", None)
    style.pop("cmap", None)
    x, samples = along(space, values)
    if determinacy is not None:
        ax.plot(x, samples, color=GREY)
        samples = np.where(along(space, determinacy)[1] >= DETERMINED, samples, np.nan)
    (artist,) = ax.plot(x, samples, **style)
    ax.set(xlabel="x", xlim=(x[0], x[-1]))
    if None not in limits:
        margin = 0.05 * (limits[1] - limits[0]) or 1.0
        ax.set_ylim(limits[0] - margin, limits[1] + margin)
    return artist
