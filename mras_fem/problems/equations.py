"""The article's four equations. They use nothing that a user's Model cannot."""

import numpy as np

from ..arrays import Array
from ..validation import finite, positive
from .model import Model


class Darcy(Model):
    """u_t - div(q ∇u) = g: diffusion, heat flow, or flow in a porous medium. q has the name diffusivity."""

    def __init__(self) -> None:
        super().__init__(diffusivity=lambda q: q, diffusivity_dq=lambda q: 1.0, name="diffusivity")


class FisherKPP(Model):
    """u_t - div(q ∇u) = growth · u (1 - u / capacity) + g. The article's equation has growth = -1."""

    def __init__(self, growth: float = 1.0, capacity: float = 1.0) -> None:
        self.growth = finite("growth", growth)
        self.capacity = positive("capacity", capacity)
        super().__init__(
            diffusivity=lambda q: q,
            reaction=lambda q, u: u * (growth / capacity * u - growth),
            diffusivity_dq=lambda q: 1.0,
            reaction_du=lambda q, u: 2 * growth / capacity * u - growth,
            name="diffusivity",
        )

    def __repr__(self) -> str:
        return f"FisherKPP(growth={self.growth:g}, capacity={self.capacity:g})"


class NonlinearPotential(Model):
    """u_t - Δu + q u + q |q|^(2/3) u = g."""

    def __init__(self) -> None:
        super().__init__(
            reaction=lambda q, u: (q + q * _two_thirds(q)) * u,
            reaction_dq=lambda q, u: (1 + 5 / 3 * _two_thirds(q)) * u,
            reaction_du=lambda q, u: q + q * _two_thirds(q),
        )


class AllenCahn(Model):
    """u_t - Δu + q u³ + q |q|^(2/3) u = g."""

    def __init__(self) -> None:
        super().__init__(
            reaction=lambda q, u: q * u * (u * u + _two_thirds(q)),
            reaction_dq=lambda q, u: u * (u * u + 5 / 3 * _two_thirds(q)),
            reaction_du=lambda q, u: q * (3 * u * u + _two_thirds(q)),
        )


def _two_thirds(q: Array) -> Array:
    return np.cbrt(q * q)


MODELS = {"darcy": Darcy, "fisher-kpp": FisherKPP, "potential": NonlinearPotential, "allen-cahn": AllenCahn}
