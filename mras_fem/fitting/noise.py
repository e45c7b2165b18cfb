"""Learn the weights (weights.py) from a run: its outliers, the levels of its noise, and how much the frames flicker."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..instruments.levels import EXACT, Levels, learn_levels
from ..instruments.outliers import unexplained
from ..instruments.series import roughness, typical_square
from .misfit import Run
from .weights import FREE, Weights

MATERIAL = 0.2  # a smaller change in the logarithms of the levels would narrow no error bar by 5 %
FEWEST_FRAMES = 10  # in fewer, the model's own error is rough enough to pass for flicker


def learn_weights(run: Run) -> Weights:
    """The run's own, if the residual says nothing new."""
    data, old = run.misfit.data, run.misfit.weights
    kept, levels = data.seen.copy(), np.ones(data.seen.shape)
    picture = run.readings - np.tile(run.reading.response.zeros(data.when)[:, 0], data.problem.space.copies)
    if data.observation.instrument.common:
        picture = np.ones((1, 1))
    model = _model(run)
    for part, found in zip(data.parts, levels_of(run), strict=True):
        kept[:, part] &= ~unexplained(data.frames[:, part], model[:, part], found.scatter)
        levels[:, part] = found.noise
    levels /= np.exp(np.log(levels[kept]).mean())
    if _spread(levels, kept) < MATERIAL:
        levels = np.ones((1, 1))
    elif _spread(levels / old.levels, kept) < MATERIAL:
        levels = old.levels

    new = replace(old, kept=kept, levels=levels, picture=picture)
    new = replace(new, flicker=FREE if data.weights.flicker == FREE else _flicker(run, new))
    has_gains = min(new.flicker, new.pattern) < 1
    has_moved = (
        has_gains and picture.size > 1 and np.std((picture - old.picture)[kept]) > MATERIAL**2 * np.std(picture[kept])
    )
    is_alike = levels is old.levels or levels.size == old.levels.size == 1
    is_alike &= abs(np.log(new.flicker / old.flicker)) < 2 * MATERIAL
    changed = np.count_nonzero(kept != old.kept)
    if is_alike and not has_moved and changed <= MATERIAL**2 * np.count_nonzero(data.seen & ~kept):
        return old
    return new if has_gains else replace(new, picture=np.ones((1, 1)))


def levels_of(run: Run) -> list[Levels]:
    """Those of each species that is seen."""
    data, weights, model, found = run.misfit.data, run.misfit.weights, _model(run), []
    z = np.where(weights.kept, data.frames, np.nan)
    for part in data.parts:
        sizes = None if data.has_sensors else weights.masses[part]
        found.append(
            learn_levels(data.times, z[:, part], model[:, part], sizes, data.supplies[part] & data.has_sensors)
        )
    return found


def flicker_of(run: Run, weights: Weights) -> float:
    """The standard deviation of the frames' gains, as far as it is fresh in each frame."""
    gains = weights.gains(run.errors)
    return float(np.sqrt(np.nan_to_num(typical_square(roughness(run.misfit.data.times, gains[:, None]) ** 2)[0])))


def _model(run: Run) -> Array:
    """Its readings, with the gains that flicker and a pattern have."""
    return np.where(run.misfit.weights.kept, run.misfit.data.frames - run.plain_residual, run.readings)


def _flicker(run: Run, weights: Weights) -> float:
    """The noise of a patch, over that in the direction of the picture. It is 1 unless that is under a half."""
    data = run.misfit.data
    if not data.is_picture or np.median(data.seen[:, data.seen.any(axis=0)].sum(axis=0)) < FEWEST_FRAMES:
        return 1.0
    rest = replace(weights, flicker=0.0).whiten(run.errors[..., None])[..., 0]
    noise = np.nanmean(np.r_[0, typical_square(roughness(data.times, data.by_place(rest)) ** 2)])
    picture = weights.scale * weights.picture
    size = np.vdot(picture, data.weigh(picture)) / len(picture)
    excess = flicker_of(run, weights) ** 2 * size / (np.nan_to_num(noise) + EXACT**2 * size)
    return max(excess**-0.5, FREE) if excess > 4 else 1.0


def _spread(levels: Array, kept: Array) -> float:
    return float(np.std(np.log(np.broadcast_to(levels, kept.shape)[kept])))
