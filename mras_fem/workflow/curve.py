"""A diffusivity that depends on u, as a curve with its error bar."""

import numpy as np

from ..arrays import Array
from ..mras.estimates import Estimates
from ..problems.model import Model

POINTS = 41


def diffusivity_curve(model: Model, estimates: Estimates, states: Array) -> Array | None:
    """u, k(u) and its standard deviation over the range of some states, (3, POINTS). None unless k is such a curve."""
    k, u = model.k_terms[0], model.species[0]
    numbers = [name for name, (value, _) in estimates.items() if isinstance(value, float) and name in k.arguments]
    if u not in k.uses or not set(k.arguments) <= {u, *numbers}:
        return None
    samples = np.linspace(states.min(), states.max(), POINTS)
    with np.errstate(all="ignore"):
        return np.array([samples, *estimates.propagated(lambda values: k({**values, u: samples}), numbers)])
