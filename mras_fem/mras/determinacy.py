"""Whether the frames have determined an estimate, for a law without error bars. A sample of the frames is enough.

Each test gives an *uncertainty* for every value of q, which is 1 where that value begins to count as undetermined.
"""

import numpy as np

from ..arrays import Array
from ..problems.cells import CellModel
from ..problems.problem import Problem
from .law import Law, LawState
from .levels import gradients, level_step
from .regressor import Regressor, coarse_length, fine_length, smoothed
from .samples import Sample, Samples
from .smoothing import smooth_frame

FAINT = 0.0005  # an excitation this far below the mean counts as undetermined even on clean data
STILL_TO_GO = 0.1  # of an unknown's size: the longest step that the equation's residual may still ask for
LEVEL = 0.25  # the same for a change of the whole field, whose length it gives without a discount
MOVED = 0.3  # of its size: how far it may have moved in the second half of the run
SLOWING = 0.5  # the share of its move in the first half that it may have repeated in the second
AT_REST = 0.001  # of its size: a move too short to tell that
MOST = 2 / 3  # of the excited cells must have settled, or none counts as settled: their errors are coupled
RUNAWAY = 20.0  # a residual this many times the size of the equation's terms at the start shows a runaway


@np.errstate(all="ignore")
def determinacy_of(problem: Problem, law: Law, state: LawState, samples: Samples) -> Array:
    """From 0 to 1 for each value of q. Below one half, it is not excited or has not settled."""
    forgetting_time = getattr(law, "forgetting_time", None)
    remembered = samples.since(state.t - (forgetting_time or np.inf))
    uncertainty = law.uncertainty(problem, state)
    if uncertainty is None:
        uncertainty = not_excited(problem, state.q, remembered)
    unexcited, unsettled = map(problem.admissible.rows, (uncertainty, not_settled(problem, state.q, remembered)))
    if remembered and not forgetting_time:  # a law that follows a drift is meant to keep moving
        unsettled = np.maximum(unsettled, not_slowing(problem, state.q, samples))
    for own, is_excited in zip(unsettled, unexcited < 1, strict=True):
        if is_excited.any():
            np.maximum(own, problem.mesh.quantile(own, MOST, where=is_excited), out=own)
    return determinacy(np.maximum(unexcited, unsettled).ravel())


def determinacy(uncertainty: Array) -> Array:
    """1 / (1 + uncertainty), from 0 to 1. Figures are grey below one half."""
    return 1 / (1 + np.nan_to_num(uncertainty, nan=np.inf, posinf=np.inf))


def lack_of_excitation(excitation: Array, areas: Array, noise: Array | float = 0.0) -> Array:
    """The excitation that noise can fake, over that of each cell."""
    faked = noise + FAINT * np.average(abs(excitation), weights=areas)
    return np.divide(faked, excitation, out=np.full(len(areas), np.inf), where=excitation > 1e-100 * faked)


def not_excited(problem: Problem, q: Array, samples: list[Sample]) -> Array:
    """Two frames share the excitation that is real. What one has with itself beyond that is noise."""
    values, length = problem.named(q), fine_length(problem)
    shared, own = np.zeros((2, len(values), len(problem.mesh.areas)))
    for sample in samples:
        before, old, new = (frame._replace(z=smooth_frame(problem, frame.z, length)) for frame in sample[:3])
        sample = Sample(before, old, new, sample.share)
        for row, name in enumerate(values):
            first, second = (
                Regressor(problem, f, values, name) for f in (sample.instrument(problem), sample.equation(problem))
            )
            shared[row] += first.excitation(second)
            own[row] += (first.excitation(first) + second.excitation(second)) / 2
    found = []
    for groups, real, whole in zip(problem.admissible.groups, shared, own, strict=True):
        # One sample cannot tell noise from a change.
        noise = groups.around(whole - real) / np.sqrt(len(samples)) if len(samples) > 1 else 0.0
        found.append(lack_of_excitation(groups.around(real), problem.mesh.areas, noise))
    return np.concatenate(found)


def not_settled(problem: Problem, q: Array, samples: list[Sample]) -> Array:
    """How far q has still to go, by the equation's residual, and how far it has moved of late. The worse counts."""
    if not samples:
        return np.full(len(q), np.inf)
    admissible, last = problem.admissible, samples[-1].new
    sizes = CellModel(problem, last.z, last.t).sizes(admissible.rows(q))
    G, E, R = gradients(problem, q, sizes, samples)
    step, error = level_step(problem, sizes, G, R)
    as_a_whole = np.maximum(abs(step) - 2 * error, 0) / LEVEL
    to_go = []
    for row, groups in enumerate(admissible.groups):
        around = [np.array(list(map(groups.around, one[:, row]))) for one in (E, G)]
        to_go.append(np.maximum(_slope(*around) / sizes[row] / STILL_TO_GO, as_a_whole[row]))
    halfway = samples[(len(samples) - 1) // 2].before
    return np.maximum(np.concatenate(to_go), abs(q - halfway.q) / sizes.ravel() / MOVED) ** 2


def not_slowing(problem: Problem, q: Array, samples: Samples) -> Array:
    """(K, 1) from <second move, first move> / ‖first move‖², for the two halves of the run.

    That is 1 if q creeps on at the same speed, and at most 0 if it has arrived. Noise hides a residual, but not this.
    """
    kept, rows, volumes = samples.since(), problem.admissible.rows, problem.mesh.volumes
    start, halfway, last = samples.first.before, kept[(len(kept) - 1) // 2].new, kept[-1].new
    first, second = rows(halfway.q - start.q), rows(q - halfway.q)
    least = AT_REST * CellModel(problem, last.z, last.t).sizes(rows(q))
    repeated = (first * second) @ volumes / ((first**2 + least**2) @ volumes)
    return (np.maximum(repeated, 0)[:, None] / SLOWING) ** 2


def has_run_away(problem: Problem, q: Array, samples: Samples) -> bool:
    """Whether the residual, smoothed, is far larger than all the terms of the equation were with the initial guess."""
    length, now, at_first = coarse_length(problem), 0.0, 0.0

    def square(vectors: Array) -> float:
        return float(problem.space.scatter(vectors) @ smoothed(problem, vectors, length))

    for sample in samples.since():
        f, guess = sample.equation(problem), problem.named(samples.first.before.q)
        now += square(f.residual(problem.named(q)))
        assert f.rate is not None
        terms = f.residual(guess), problem.source_vectors(f.t), problem.forms.mass_vectors(f.rate)
        at_first += sum(map(square, terms))
    return now > RUNAWAY**2 * at_first > 0


def _slope(x: Array, y: Array) -> Array:
    """The least |δ| in y = δ x that the samples, along the first axis, allow within two standard errors."""
    slope = y.sum(axis=0) / x.sum(axis=0)
    without_one = (y.sum(axis=0) - y) / (x.sum(axis=0) - x)
    error = np.sqrt(len(x) - 1) * without_one.std(axis=0)  # the jackknife's
    return np.fmax(abs(slope) - 2 * np.nan_to_num(error), 0)
