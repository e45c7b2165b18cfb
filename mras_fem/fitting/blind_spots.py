"""Faults that the data do not rule out. A residual that is noise proves little where an unknown can imitate a fault.

A small fault changes the readings by C α, with a few known columns C. So the normal equations foretell what a fit of
α beside θ would give, without making that fit (least_squares/verdict.py). If C is nearly a combination of the columns
of J, the residual hardly shows the fault, and θ takes it up.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..least_squares.posterior import Posterior
from ..least_squares.verdict import TERMS, Addition, adding, adding_candidates
from .curvature import overlap
from .misfit import Run
from .parabola import Parabola
from .suspects import AMBIENT, BEND, DRIFT, FADING, LAG, OFFSET, VELOCITY, Suspect, of_each_sensor


class BlindSpot(NamedTuple):
    """How a fit of the suspect would move each row of θ, (K,), and the factor by which its variance would grow."""

    suspect: Suspect
    shifts: Array
    growths: Array


def in_the_equation(posterior: Posterior) -> Iterator[BlindSpot]:
    """From a posterior whose sums have columns for the terms that the model lacks."""
    problem = posterior.coordinates.problem
    if len(problem.model.moving) > 1:
        return
    yield _spot(AMBIENT, posterior, adding_candidates(posterior, TERMS["ambient"]))
    has_way_through = problem.mesh.shape == "slab" and not len(problem.closed.owners)
    if has_way_through and not problem.model.v_terms:
        yield _spot(VELOCITY, posterior, adding_candidates(posterior, TERMS["velocity"]))


def in_the_sensors(here: Parabola) -> Iterator[BlindSpot]:
    """For a few sensors. A picture shows such faults in its residual."""
    run, data = here.run, here.run.misfit.data
    if data.is_picture or not here.is_exact:
        return
    for suspect, changes in _changes_of_readings(run):
        C = np.stack([run.misreading(change) for change in changes], axis=2)
        own, cross = overlap([C], [C]), overlap([C], run.columns.parts)
        pull = np.tensordot(run.residual, C)
        yield _spot(suspect, here.posterior, adding(here.posterior, own, cross, pull))


def _changes_of_readings(run: Run) -> Iterator[tuple[Suspect, list[Array]]]:
    """The columns of each fault, (frames, entries), in any size."""
    data, h = run.misfit.data, run.readings
    one = np.ones(h.shape)
    t = one * data.times[:, None]
    rate = np.gradient(h, data.times, axis=0)
    read = h[:, data.seen.any(axis=0)]
    s = 2 * (h - read.min()) / (np.ptp(read) or 1.0) - 1  # from -1 to 1 over the range

    yield OFFSET, [one]
    yield DRIFT, [t]
    yield FADING, [h * data.when.exposures[:, None]]
    yield LAG, [rate]
    yield BEND, [1 - s**2]
    if (count := len(data.observation.names)) == 1:
        return
    by_kind = {"gain": [h, one], "clock": [rate], "drift": [t]}
    for number, suspects in of_each_sensor(run):
        is_own = np.arange(h.shape[1]) % count == number
        for kind, changes in by_kind.items():
            yield suspects[kind], [change * is_own for change in changes]


def _spot(suspect: Suspect, posterior: Posterior, addition: Addition) -> BlindSpot:
    rows = posterior.layout.columns[:, 0]
    return BlindSpot(suspect, addition.shifts[rows], 1 + addition.variances[rows] / posterior.V.diagonal()[rows])
