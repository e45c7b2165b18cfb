"""A mesh as a nested dictionary of arrays, as results and checkpoints hold it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .mesh import Mesh


def mesh_to_arrays(mesh: Mesh) -> dict[str, Any]:
    """Boundaries are numbered, since a name may hold a slash."""
    parts = {
        str(n): {"name": name, "edges": mesh.edges[edges]} for n, (name, edges) in enumerate(mesh.boundaries.items())
    }
    regions = None if mesh.regions is None else np.array(mesh.regions.tolist())
    labels = {"regions": regions, "boundaries": parts, "shape": mesh.shape, "near": mesh.near}
    return {"points": mesh.points, "triangles": mesh.triangles} | labels


def mesh_from_arrays(content: Mapping[str, Any]) -> Mesh:
    """The inverse of `mesh_to_arrays`."""
    boundaries = {part["name"]: part["edges"] for part in content.get("boundaries", {}).values()}
    mesh = Mesh(content["points"], content["triangles"], boundaries, content.get("regions"))
    return mesh.changed(content.get("shape"), content.get("near"))
