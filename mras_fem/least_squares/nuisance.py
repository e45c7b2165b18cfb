"""What must be fitted although nobody asked for it: the first state where it is not known, and the sensors' offsets.

Each is one more column of the regressor. Its coordinate is scaled so that, before any data, it is 0 ± 1.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh

from ..arrays import Array
from ..instruments.observation import SensorObservation
from .rough import RoughSpace
from .unknowns import Unknowns

MODES = 64  # of the first state of each species
DENSE = 1000  # nodes up to which they come from a dense eigensolver
OFFSET = 3.0  # times the readings' variation: what an offset is expected to stay within


class Nuisance:
    """u(0) = state + modes @ x, and each reading is off by offsets @ x, for coordinates x of shape (size,).

    Attributes
    ----------
    state : (state's size,) the first state as far as it is given or seen, and else a guess
    count : how many frames' worth of data each of its nodes holds
    modes : (rough nodes, size)
    offsets : (readings, size), or (0, size) if there are none
    """

    def __init__(
        self, unknowns: Unknowns, rough: RoughSpace, z: Array, variation: float, gain: float, free_run: bool
    ) -> None:
        """z is the first frame in the state's units. `variation` and `gain` are those of the Scales."""
        observation, given, balanced = unknowns.observation, unknowns.initial_state, unknowns.experiment.balanced
        state, guessed = observation.state(z)
        copies = observation.problem.space.copies
        has_sensors = isinstance(observation, SensorObservation)
        if free_run and has_sensors:  # the first readings are taken as they are, as in most published fits
            guessed = np.isnan(z).reshape(copies, -1).all(axis=1).repeat(len(state) // copies)
        self.state = balanced(np.where(np.isnan(given), state, given))
        self.count = np.where(np.isnan(given), 1.0 * ~guessed, 1e12)
        guessed = rough.around(guessed & np.isnan(given)) > 0.5
        species = rough.nodes // (rough.space.size // copies)
        moving = range(len(observation.problem.model.moving))
        modes = variation * np.hstack([_modes(rough, guessed & (species == n)) for n in moving])
        if observation.problem.model.held:
            modes = rough.project(balanced(rough.to_state @ modes))

        offsets = np.empty((0, 0))
        if isinstance(observation, SensorObservation) and observation.sensors.offsets:
            offsets = OFFSET * gain * variation * np.eye(len(z))[:, ~observation.supplies]
        self.size = modes.shape[1] + offsets.shape[1]
        self.modes = np.pad(modes, ((0, 0), (0, offsets.shape[1])))
        self.offsets = np.pad(offsets, ((0, 0), (modes.shape[1], 0)))


def _modes(rough: RoughSpace, unknown: Array) -> Array:
    """The smoothest functions on the unknown nodes, K ψ = λ M ψ. Each has the size 1 / √(1 + λ / the lowest λ)."""
    nodes, forms = np.flatnonzero(unknown), rough.gradients.forms
    modes = np.zeros((len(unknown), min(MODES, len(nodes))))
    if len(nodes):
        M = rough.mass[nodes][:, nodes]
        K = rough.restrict(forms.stiffness)[nodes][:, nodes] * (forms.space.mesh.side / np.pi) ** 2 + M
        if len(nodes) <= DENSE:
            rates, shapes = eigh(K.toarray(), M.toarray(), subset_by_index=(0, modes.shape[1] - 1))
        else:
            rates, shapes = eigsh(K.tocsc(), MODES, M.tocsc(), sigma=0, v0=np.cos(np.arange(len(nodes))))
        sign = np.sign(np.cos(np.arange(len(nodes))) @ shapes)  # so that it does not depend on the machine
        modes[nodes] = sign * shapes / abs(shapes).max(axis=0) * np.sqrt(rates.min() / rates)
    return modes
