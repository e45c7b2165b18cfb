"""The part of an instrument that acts at each place and time alone, with its slopes and its inverse:

    z = dark + drift · (t - the first time) + gain · curve(response(s)).

s and z are tables (frames, species, places). Each channel of z stands in the row of one species. A species that no
channel stands for passes through unchanged.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..mesh.mesh import AXES
from ..problems.model import Model
from ..problems.terms import COORDINATES, Names, Term, named_terms
from .instrument import BENDS, ILLUMINATION, PERFECT, Instrument

EVERYWHERE = slice(None)
NEWTON_STEPS = 40  # at most, of the inverse


class When(NamedTuple):
    """The times of some frames, how many exposures came before each, and the time of the very first."""

    times: Array
    exposures: Array
    origin: float

    @classmethod
    def all(cls, times: Array) -> "When":
        """For a whole recording."""
        return cls(times, np.arange(len(times)), float(times[0]))

    def of(self, frames: Any) -> "When":
        """For the frames with these numbers."""
        return When(self.times[frames], self.exposures[frames], self.origin)


def channels_of(instrument: Instrument, model: Model, values: Mapping[str, Any]) -> dict[int, Term]:
    """The response of each channel, by its row: that of the first species that it answers to."""
    if instrument.response is None:
        return {row: Term.of(name) for row, name in enumerate(model.moving)}
    terms = named_terms("response", instrument.response, Names([*values, *model.species, *COORDINATES]))
    if len(terms) > len(model.moving):
        raise InputError(f"the response has {len(terms)} channels, but the species are {', '.join(model.moving)}")
    sample = {**values, **dict.fromkeys((*model.species, *COORDINATES), np.geomspace(1e-3, 1e3, 7))}
    channels: dict[int, Term] = {}
    for term in terms:
        free = [row for row in range(len(model.moving)) if row not in channels]
        with np.errstate(all="ignore"):
            felt = [row for row in free if np.any(abs(term.derivative(model.species[row], sample)) > 0)]
        if not felt:
            raise InputError(f"each channel of the response must depend on a species: {', '.join(model.moving)}")
        channels[felt[0]] = term
    return channels


class Response:
    """For one value of each unknown, at `positions` (places, dimension). Sensors have `names`.

    Attributes
    ----------
    rows : those of the channels
    direction : (species, channels) which species move when a channel is taken back to the state. Those that are held
        are in balance with the first.
    """

    def __init__(
        self,
        instrument: Instrument,
        model: Model,
        channels: Mapping[int, Term],
        positions: Array,
        names: list[str],
        values: Mapping[str, Any],
    ) -> None:
        self._instrument, self._species, self._channels = instrument, model.species, channels
        self._positions, self._names, self._values = positions, names, values
        self._is_affine = instrument.response is None and instrument.span is None
        self.rows = list(channels)
        self.direction = np.eye(len(model.species))[:, self.rows]
        self.direction[len(model.moving) :] = self.direction[0]
        self._dark = np.array([self.part("dark") + self.part("offset", model.species[row]) for row in self.rows])
        self._drift = self.part("drift")
        self._gain = self.part("gain") * self._illumination()

    def part(self, kind: str, species: str = "") -> Array:
        """The gain, the lag or their like at each place, (places,). A sensor's own comes before the common one."""
        parts = self._instrument.parts
        found = np.full(len(self._positions), self._values[kind] if kind in parts else PERFECT[kind])
        for place, name in enumerate(self._names):
            for own in f"{kind}_{name}", f"{kind}_{name}_{species}":
                if own in parts:
                    found[place] = self._values[own]
        return found

    def zeros(self, when: When, at: Any = EVERYWHERE) -> Array:
        """What is read of no signal, in a shape that broadcasts with a table."""
        if not self._drift.any():
            return self._dark[None, :, at]
        return self._dark[:, at] + self._drift[at] * (when.times - when.origin)[:, None, None]

    def show(self, s: Array, when: When, at: Any = EVERYWHERE) -> Array:
        """z, for s at some of the places."""
        z = s.copy()
        z[:, self.rows] = self.zeros(when, at) + self._gains(when, at) * self._signal(s, when, at)
        return z

    def slopes(self, s: Array, when: When, at: Any = EVERYWHERE) -> Array:
        """∂z/∂s, (frames, rows of z, species, places)."""
        return pointwise_slopes(lambda s: self.show(s, when, at), s)

    def undo(self, z: Array, when: When, at: Any = EVERYWHERE) -> Array:
        """The s that is shown as z. NaN stays NaN, and a species that is not seen counts as 0."""
        if self._instrument.is_perfect:
            return z
        signal = (z[:, self.rows] - self.zeros(when, at)) / self._gains(when, at)
        unseen = np.nan_to_num(z) * ~self.direction.any(axis=1, keepdims=True)

        def state(channels: Array) -> Array:
            return unseen + self.direction @ channels

        channels = signal if self._is_affine else invert(lambda c: self._signal(state(c), when, at), signal)
        s = z.copy()
        for row, channel in zip(*np.nonzero(self.direction), strict=True):
            s[:, row] = channels[:, channel]
        return s

    def _signal(self, s: Array, when: When, at: Any) -> Array:
        arguments = {"y": 0.0, "z": 0.0, **self._values, **dict(zip(self._species, s.swapaxes(0, 1), strict=True))}
        arguments |= {"t": when.times[:, None], **dict(zip(AXES, self._positions[at].T, strict=False))}
        signal = np.stack([term(arguments) + np.zeros(s[:, 0].shape) for term in self._channels.values()], axis=1)
        return self._curve(signal) if self._instrument.span else signal

    def _gains(self, when: When, at: Any) -> Array:
        fading = self._values["fading"] if "fading" in self._instrument.parts else 0.0
        return self._gain[at] * np.exp(-fading * when.exposures)[:, None, None]

    def _illumination(self) -> Array:
        """exp(a polynomial), in coordinates that run from -1 to 1."""
        if self._instrument.parts.keys().isdisjoint(ILLUMINATION):
            return np.ones(1)
        low, high = self._positions.min(axis=0), self._positions.max(axis=0)
        scaled = (2 * self._positions - low - high) / np.maximum(high - low, 1e-300)
        x, y = np.pad(scaled, ((0, 0), (0, 1))).T[:2]
        logarithm = np.zeros(len(scaled))
        for name, term in ILLUMINATION.items():
            if name in self._instrument.parts:
                logarithm += self._values[name] * term(x, y)
        return np.exp(logarithm)

    @cached_property
    def _curve(self) -> Callable[[Array], Array]:
        assert self._instrument.span
        return smooth_curve(self._instrument.span, [self._values[name] for name in BENDS])


def smooth_curve(span: tuple[float, float], bends: list[float]) -> Callable[[Array], Array]:
    """A rising curve that keeps both ends of the span where they are, and goes on straight beyond them.

    The logarithm of its slope is a sum of Legendre polynomials, with the coefficients `bends`. Those of a light that
    is absorbed, exp(-k u), end after the first.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    low, high = span
    slopes = np.exp(np.polynomial.legendre.legval(np.linspace(-1, 1, 33), [0, *bends]))
    rise = CubicSpline(np.linspace(low, high, 33), slopes).antiderivative()
    scale = (high - low) / rise(high)

    def curve(s: Array) -> Array:
        inside = np.clip(s, low, high)
        return np.asarray(low + scale * (rise(inside) + (s - inside) * np.where(s < low, slopes[0], slopes[-1])))

    return curve


def pointwise_slopes(function: Callable[[Array], Array], s: Array) -> Array:
    """By central differences, for a function of tables (frames, rows, places) that treats each column alone.

    The shape is (frames, rows of the result, rows of s, places). A slope that does not exist counts as zero.
    """
    columns = []
    for row in range(s.shape[1]):
        step = np.zeros(s.shape)
        step[:, row] = 1e-5 * (abs(s[:, row]) + 1e-2 * (abs(s[:, row]).max() or 1.0))
        columns.append((function(s + step) - function(s - step)) / (2 * step[:, row, None]))
    slopes = np.stack(columns, axis=2)
    return np.where(np.isfinite(slopes), slopes, 0.0)


@np.errstate(all="ignore")
def invert(function: Callable[[Array], Array], wanted: Array) -> Array:
    """s with function(s) = wanted, by Newton's method in each column of a table (frames, channels, places).

    Noise can give a reading that no state would. That gets the nearest state that another reading has.
    """
    is_missing = np.isnan(wanted)
    if is_missing.all():
        return wanted
    wanted = np.where(is_missing, np.nanmedian(wanted), wanted)

    def miss(s: Array) -> Array:
        return np.nan_to_num(abs(function(s) - wanted).sum(axis=1, keepdims=True), nan=np.inf)

    starts = [wanted]
    if not miss(wanted).mean() < np.ptp(wanted):  # the readings are no guide to the state's size
        starts += [np.full(wanted.shape, sign * size) for sign in (1, -1) for size in np.logspace(-9, 9, 19)]
    s = min(starts, key=lambda s: np.median(miss(s)))
    s = np.where(np.isfinite(miss(s)), s, np.median(s))
    error, share, enough = miss(s), np.ones(miss(s).shape), 1e-12 * abs(wanted).max()
    for _ in range(NEWTON_STEPS):
        if (error <= enough).all():
            break
        step = np.einsum("ncdk,ndk->nck", _inverses(pointwise_slopes(function, s)), wanted - function(s))
        new_error = miss(s + share * step)
        is_better = new_error < error
        s, error = np.where(is_better, s + share * step, s), np.minimum(new_error, error)
        share = np.where(is_better, np.minimum(2 * share, 1), share / 4)
        if abs(step).max() <= 1e-10 * abs(s).max():  # readings of about 0 cannot be met within their own round-off
            break
    is_found = (error <= 1e3 * enough) & ~is_missing
    if is_found.any():
        s = np.clip(s, s[is_found].min(), s[is_found].max())
    return np.where(is_missing, np.nan, s)


def _inverses(matrices: Array) -> Array:
    """Of the matrices [n, :, :, k], or zeros where there is none."""
    if matrices.shape[1] == 1:
        return np.divide(1, matrices, out=np.zeros(matrices.shape), where=abs(matrices) > 1e-300)
    stack = np.moveaxis(matrices, 3, 1)
    is_regular = (abs(np.linalg.det(stack)) > 0)[..., None, None]
    return np.moveaxis(is_regular * np.linalg.inv(np.where(is_regular, stack, np.eye(stack.shape[2]))), 1, 3)
