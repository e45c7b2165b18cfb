"""How well a coefficient explains a recording: the model's states are compared with every frame."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..arrays import Array
from ..assembly.missing import fill_missing
from ..errors import ConvergenceError
from ..instruments.observation import Observation
from ..mras.loop import between
from ..problems.dynamics import Dynamics
from ..problems.problem import Problem

Triple = tuple[float, Array, Array]

LEAST_EXPLAINED = 0.2  # of the variation: with less, an estimate may rest on chance
MOST_SYSTEMATIC = 0.05  # of the variation: what a right model may leave, since a mesh never fits exactly
BLOCK = 20_000  # numbers: small frames are judged many at a time


@dataclass(frozen=True)
class Quality:
    """With r_n = u_n - z_n, and V = Σ ‖z_n - the mean frame‖² the variation of the frames in time:

    Attributes
    ----------
    misfit : ‖r‖ / ‖z‖ in L², over all frames
    explained : 1 - Σ ‖r_n‖² / V, or 0 if that is negative
    systematic : Σ (r_n, r_(n-1)) / V, at most 1. Noise is fresh in each frame, so it drops out of this sum.
    odd_time : the time of a frame that holds most of Σ ‖r_n‖² alone, if there is one
    variation : V, with the observation's weights
    of_signal : 1 - (that sum, less what chance could make of it) / (the model's own variation), whatever the noise
    noise : the share of V that is fresh in each frame
    """

    misfit: float
    explained: float
    systematic: float
    odd_time: float | None = None
    variation: float = 0.0
    of_signal: float = 0.0
    noise: float = 0.0

    @property
    def is_noise(self) -> bool:
        """Whether the model explains next to nothing, and leaves nothing but noise."""
        return self.explained < LEAST_EXPLAINED and self.systematic <= MOST_SYSTEMATIC

    @property
    def warning(self) -> str | None:
        """What is wrong with the fit, if anything is."""
        if self.odd_time is not None and self.explained < 1 - MOST_SYSTEMATIC:
            return f"the model does not explain the frame at t = {self.odd_time:g}; check it, or leave it out"
        if self.systematic > MOST_SYSTEMATIC:
            return (
                f"the model does not explain the frames well: {self.systematic:.0%} of their variation is left over "
                "and is not noise. Check the model, source, boundary and times, and look for stuck pixels or sensors"
            )
        if self.is_noise:
            return (
                f"the model does not explain the frames well: {1 - self.explained:.0%} of their variation is left "
                "over, and changes from frame to frame like noise. There may be no signal, the frames may be out of "
                "order, or the first may be unlike the rest, as one before a bleach is (skip it with --frames 1:)"
            )
        return None


BLOWN_UP = Quality(np.inf, 0.0, 1.0)


@dataclass(frozen=True)
class Review:
    """A second look at the frames with the final estimate. Most of it needs least squares.

    Attributes
    ----------
    samples : a few triples (t, u, z)
    missing_term, effect : what the residual asks for, and how much that would change; see least_squares/verdict.py
    wall_shift : how much further out than the mesh's edge the closed walls seem to lie, if that term is "wall"
    confounded : pairs of unknowns that can hardly be told apart, with their correlation
    undetermined, bounded : further unknowns of which the frames say too little, and any that rest on a bound
    pole : words on a term that is infinite at a state which the model reaches
    leap : the times of two frames between which the boundary values are a poor guess
    biased : the unknowns that amplified noise has moved by over two error bars; see least_squares/bias.py
    hurried : whether the time steps could not be made short enough
    baseless : whether the estimate rests on gradients that the frames confirm nowhere, or cannot even be run
    """

    quality: Quality
    samples: Sequence[Triple]
    missing_term: str | None = None
    effect: float = 0.0
    confounded: Sequence[tuple[str, str, float]] = ()
    undetermined: Sequence[str] = ()
    bounded: Sequence[str] = ()
    hurried: bool = False
    baseless: bool = False
    biased: Sequence[str] = ()
    wall_shift: float = 0.0
    pole: str | None = None
    leap: tuple[float, float] | None = None


def sampled(triples: Iterable[Triple], numbers: Collection[int], samples: list[Triple]) -> Iterator[Triple]:
    """Pass the triples on, and add those with the given numbers to `samples`."""
    for number, triple in enumerate(triples):
        if number in numbers:
            samples.append(triple)
        yield triple


def judge(observation: Observation, triples: Iterable[Triple]) -> Quality:
    """The quality of the states u against the frames z, from triples (t, u, z), in constant memory."""
    stream, count = iter(triples), 1 + BLOCK // len(observation.weights)
    batches = iter(lambda: list(islice(stream, count)), [])
    return judge_blocks(observation, (map(np.array, zip(*batch, strict=True)) for batch in batches))


def in_blocks(times: Array, states: Array, frames: Array) -> Iterator[Iterable[Array]]:
    """Whole tables, as `judge_blocks` takes them."""
    count = 1 + BLOCK // frames.shape[1]
    return ([part[n : n + count] for part in (times, states, frames)] for n in range(0, len(times), count))


def judge_blocks(observation: Observation, blocks: Iterable[Iterable[Array]]) -> Quality:
    """The same from blocks of k frames: t (k,), and u and z (k, entries)."""
    weights = observation.weights
    counts, previous = np.zeros((2, len(weights)))
    means, variations = np.zeros((2, len(weights))), np.zeros(2)  # of the frames, and of the states
    error = lagged = scatter = last = 0.0
    squared_norms, worst = np.zeros(2), (0.0, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        for t, u, z in blocks:
            seen = ~np.isnan(z)
            r = np.where(seen, u - z, 0.0)
            # With d the deviations from the mean so far, the variation grows by Σ d² - (Σ d)² / the new count.
            means = np.where(counts > 0, means, np.where(seen, [z, u], 0.0).sum(axis=1) / seen.sum(axis=0).clip(1))
            deviations = np.where(seen, [z, u] - means[:, None], 0.0)
            counts += seen.sum(axis=0)
            shifts = deviations.sum(axis=1) / counts.clip(1)
            variations += ((deviations**2).sum(axis=1) - counts * shifts**2) @ weights
            means += shifts

            own = r**2 @ weights
            error, worst = error + own.sum(), max(worst, (own.max(), t[own.argmax()]))
            squared_norms += observation.squared_norms(r), observation.squared_norms(np.where(seen, z, 0.0))
            products = r * np.vstack([previous, r[:-1]]) @ weights
            lagged, scatter = lagged + products.sum(), scatter + (np.diff(products, prepend=last) ** 2).sum() / 2
            previous, last = r[-1], products[-1]
    if counts.max(initial=0) == 1:  # each place was read once, so only their differences vary
        read = np.flatnonzero(counts)
        variations = (means[:, read] - means[:, read].mean(axis=1, keepdims=True)) ** 2 @ weights[read]
    variation, signal = variations.tolist()
    if not np.isfinite(error) or variation == 0:
        return BLOWN_UP
    odd_time = float(worst[1]) if worst[0] > 0.6 * error and counts.max() > 4 else None
    lasting = lagged - 2 * np.sqrt(scatter)
    explained, systematic, noise = np.clip(
        np.array([variation - error, lagged, error - lagged]) / variation, 0, 1
    ).tolist()
    of_signal = float(np.clip(1 - lasting / signal, 0, 1)) if signal else 0.0
    misfit = float(np.sqrt(np.divide(*squared_norms)))
    return Quality(misfit, explained, systematic, odd_time, variation, of_signal, noise)


def replay(problem: Problem, q: Array, frames: Iterable[tuple[float, Array]], substeps: int) -> Iterator[Triple]:
    """Triples (t, u, z). The model starts at the first frame, runs with q, and takes only its boundary values."""
    stream = iter(frames)
    t0, z0 = next(stream)
    u = start = fill_missing(problem.space, z0)
    if not np.all(Dynamics(problem, problem.named(q)).storage > 0):
        raise ConvergenceError("the storage is not positive")
    yield t0, u, z0
    for t1, z1 in stream:
        end, dt = fill_missing(problem.space, z1), (t1 - t0) / substeps
        for t, frame in between(problem, t0, start, t1, end, substeps):
            u = problem.step(q, u, t - dt, dt, boundary_values=frame)
        yield t1, u, z1
        t0, start = t1, end
