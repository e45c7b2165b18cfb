"""Learn the weights (weights.py) from a residual: the outliers, the levels of the noise, and how the gains vary."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ..arrays import Array
from ..instruments.levels import EXACT, Levels, learn_levels
from ..instruments.outliers import unexplained
from ..instruments.pixels import Pixels
from ..instruments.series import roughness, typical_square
from .data import Data
from .grid import FEW_NODES
from .parameters import Parameters
from .point import Point
from .priors import FieldPrior
from .weights import Weights

MATERIAL = 0.2  # a smaller spread of the levels' logarithms would narrow no error bar by 5 %
LEVERAGE = 100  # times that of a typical datum: the largest that one is taken to have
FEWEST_FRAMES = 10  # in fewer, the model's own error is rough enough to pass for flicker
ROUND_OFF = 1e-7  # of the readings' range: the least σ
LASTING = 0.3  # of the squares that are not noise, which count as noise in a field's directions
CUT = 0.05  # of the squares that moving each interface by one cell would make, which count so too,
UNSEEN = 7.0  # up to so many times the first
NEARBY = 3.0  # pixels: the width over which the model's error is averaged,
BY_CHANCE = 2.0  # where noise alone stays below so many of its variances
UNKNOWN_GAIN = 0.3  # the standard deviation of a gain of which nothing is known


def first_weights(data: Data) -> Weights:
    """Before any model has been fitted, every datum is taken to be good to 1 % of the range."""
    instrument = data.observation.instrument
    weights = Weights(0.01 * data.span, _where_kept(data, 1.0))
    if instrument.common:
        return replace(weights, flicker=10 * data.span)
    signal = np.nan_to_num(data.z) if instrument.switched_on or data.references else weights.signal
    return replace(weights, signal=signal, flicker=0.01 * instrument.flicker, pattern=UNKNOWN_GAIN * instrument.pattern)


def _where_kept(data: Data, levels: Array | float) -> Array:
    """In single precision, to spare memory."""
    return np.where(data.kept, np.asarray(levels, "f4"), np.float32(np.inf))


def levels_of(point: Point) -> list[Levels]:
    """Those of each species that is seen."""
    data, model = point.data, _model(point)
    by_place, on_boundary = bool(data.observation.sensors), data.observation.is_on_boundary
    return [
        learn_levels(data.times, data.z[:, part], model[:, part], by_place, on_boundary[part]) for part in data.parts
    ]


def learn_noise(point: Point, seeks_outliers: bool = True) -> Point:
    """The same x with the weights, and the outliers, that its residual shows."""
    data, old, model = point.data, point.cost.weights, _model(point)
    outliers, sd = np.zeros(data.seen.shape, bool), np.ones(data.seen.shape, "f4")
    unit = 0.01 * data.span
    for part, levels in zip(data.parts, levels_of(point), strict=True):
        read = data.frames[:, part] if data.seen[:, part].all() else np.where(data.seen, data.frames, np.nan)[:, part]
        outliers[:, part] = seeks_outliers and unexplained(read, model[:, part], levels.sd)
        sd[:, part] = levels.sd / unit
    if seeks_outliers and _matter(point, outliers):
        point = point.with_model(data=(data := replace(data, outliers=outliers)))
    if data.as_read:  # what a free run lacks counts as noise
        sd = np.hypot(sd, float(old.sigma / unit * np.sqrt(max(point.residual.lagged, 0) / point.residual.count)))
    elif data.experiment.steady and point.parameters.regularised and isinstance(data.experiment.places, Pixels):
        sd = np.hypot(sd, _local_error(point, data.experiment.places, unit * sd) / unit)
    logarithms = np.log(sd[data.kept])
    typical = float(np.exp(logarithms.mean(dtype=float)))
    relative = sd / typical if logarithms.std() > MATERIAL else 1.0
    weights = Weights(typical * unit, _where_kept(data, relative), flicker=old.flicker)
    if not data.observation.instrument.common:
        weights = _with_gains(point, weights)
    if np.array_equal(weights.levels, old.levels) and not (weights.flicker or weights.pattern or old.flicker):
        return point
    return learn_variance(Point(replace(point.cost, weights=weights), point.prediction))


def _local_error(point: Point, pixels: Pixels, sd: Array) -> Array:
    """The root of what the mean square residual near each pixel has beyond the noise. (frames, entries).

    Each steady frame has an error of its own, where its state is steep, as at a well. If the noise is less than that,
    a field would turn rough there. In a movie the error lasts, and `for_fields` allows for it.
    """
    errors = point.cost.weights.without_gains(point.prediction.errors * point.data.kept)
    squares = np.square(errors, dtype="f4").reshape(-1, *pixels.shape)
    nearby = gaussian_filter(squares, NEARBY, axes=range(1, squares.ndim)).reshape(sd.shape)
    return np.asarray(np.sqrt(np.maximum(nearby - BY_CHANCE * sd**2, 0)))


def _matter(point: Point, outliers: Array) -> bool:
    """Whether they are the first, or differ from the old ones by enough to move the estimate."""
    changed = outliers != point.data.outliers
    if np.count_nonzero(changed) <= MATERIAL**2 * np.count_nonzero(outliers):
        return False
    squares = np.sum((point.prediction.errors[changed] / point.cost.weights.sigma) ** 2)
    return not point.data.outliers.any() or LEVERAGE * squares / point.residual.count > point.negligible_fall


def learn_variance(point: Point) -> Point:
    """The same x with the σ that its residual shows."""
    residual, weights = point.residual, point.cost.weights
    variance = residual.squares / residual.freedom
    if point.parameters.regularised:
        variance = for_fields(
            residual.squares,
            residual.lasting,
            residual.freedom,
            point.parameters,
            point.x,
            point.information.diagonal(),
            point.data.frames.shape[1],
        )
        variance **= 0.5 if 0.4 < variance < 2.5 else 1.0  # σ and the field's jumps could chase each other for ever
    is_fine_detail = point.parameters.regularised and isinstance(point.data.experiment.places, Pixels)
    least = point.data.span * (EXACT if is_fine_detail else ROUND_OFF)
    return point.with_sigma(max(weights.sigma * float(np.sqrt(variance)), least))


def for_fields(
    squares: float, lasting: float, freedom: float, parameters: Parameters, x: Array, information: Array, places: int
) -> float:
    """σ², in units of the present one. No value is right for a cell that an interface cuts, so no field fits exactly.

    Trusting the data beyond that would make spikes. So a share of what moving each interface by one cell would change
    counts as noise too. Where the mesh follows the interfaces, nothing lasts in the residual, and that share is 0.
    """
    by_coordinate = parameters.dense @ (information / parameters.dense.sum(axis=0) ** 2)
    moved = 0.0
    for block in parameters.regularised:
        assert isinstance(block.prior, FieldPrior)
        if block.groups.per_triangle:
            where = parameters.slices[block.name]
            moved += by_coordinate[where] @ block.prior.penalty.largest_jumps(x[where]) ** 2
    noise = max(squares - lasting, 0.1 * squares) / freedom
    return float(noise + (LASTING * lasting + min(CUT * moved, UNSEEN * lasting)) / min(places, FEW_NODES))


def _with_gains(point: Point, weights: Weights) -> Weights:
    """Flicker counts if it was asked for, or if it makes a frame's gain twice as uncertain as the noise does."""
    data, instrument, run = point.data, point.data.observation.instrument, point.run
    is_smooth = len(data.times) >= FEWEST_FRAMES and not data.experiment.steady
    seeks_flicker = instrument.flicker or data.shows_state and is_smooth
    if not (seeks_flicker or instrument.pattern or data.references):
        return weights
    zeros = run.reading.response.zeros(data.when)[:, 0]
    signal = run.readings - np.tile(zeros, data.observation.shape[0]) if zeros.any() else run.readings
    pattern = weights.sigma / np.sqrt(data.references) if data.references else UNKNOWN_GAIN * instrument.pattern
    flicker = _flicker(point, replace(weights, signal=signal)) if seeks_flicker else 0.0
    return (
        replace(weights, signal=signal, flicker=flicker, pattern=pattern)
        if flicker or pattern
        else replace(weights, flicker=0.0)
    )


def _flicker(point: Point, weights: Weights) -> float:
    """The standard deviation of the frames' gains, less what the noise makes of them."""
    weighted, is_asked = weights.signal / weights.levels**2, point.data.observation.instrument.flicker
    squares = np.maximum(np.einsum("ni,ni->n", weighted, weights.signal), 1e-300)
    gains = np.einsum("ni,ni->n", weighted, point.prediction.errors) / squares
    variance = np.nan_to_num(typical_square(roughness(point.data.times, gains[:, None]) ** 2)[0], nan=1e-4)
    by_chance = weights.sigma**2 / np.median(squares)
    if is_asked or variance > 4 * by_chance:  # noise may be broad, and not white
        steady = Point(replace(point.cost, weights=replace(weights, flicker=UNKNOWN_GAIN)), point.prediction)
        by_chance *= max(steady.residual.noise_variance, 1)
    return float(np.sqrt(max(variance - by_chance, 0))) if is_asked or variance > 4 * by_chance else 0.0


def _model(point: Point) -> Array:
    """Its readings, with the gains that flicker and a pattern have."""
    errors, weights = point.prediction.errors, point.cost.weights
    return point.run.readings + errors - weights.without_gains(errors) if weights.spent else point.run.readings
