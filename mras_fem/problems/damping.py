"""What keeps transport stable at any Péclet number.

A flow makes fronts that are sharper than the nodes can show, and plain finite elements answer with wiggles that fill
the domain. Upwinding would damp them with the diffusivity a = |v| δ / 2, where δ is the spacing of the nodes. But it
would blur everything else too, and so falsify k. We let only the *finest* part of ∇u diffuse, the part that the highest
degree of each element adds (local projection stabilisation), and only as far as k does not do so already:

    f += -div(k_fine · the finest part of ∇u),        k_fine = max(a - k, 0)² / a.

A smooth state hardly has such a part, and a mesh that resolves the flow has k_fine = 0.
"""

from typing import Any

import numpy as np

from .model import Model
from .terms import Term

SPACING = "the spacing of the nodes"  # δ, as an argument of terms. No user's function can have this name


def damping_terms(model: Model, dimension: int) -> list[Term]:
    """k_fine for each species, or none if nothing flows."""
    flows = zip(*model.v_terms[:dimension], strict=True)
    return [Term.made_of(_fine_diffusivity, SPACING, k, *v) for k, v in zip(model.k_terms, flows, strict=False)]


def _fine_diffusivity(spacing: Any, k: Any, *velocity: Any) -> Any:
    upwinding = spacing / 2 * np.sqrt(sum(part**2 for part in velocity))
    return np.maximum(upwinding - np.fmax(k, 0), 0) ** 2 / np.maximum(upwinding, 1e-300)
