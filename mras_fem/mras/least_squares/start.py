"""First values and scales from a few frames, for unknowns whose meaning and unit the law is not told."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...problems.problem import Problem
from ..safeguards import search
from .coordinates import Coordinates, Scales

CROSSING = 0.3  # without a guess, the diffusivity spreads over this share of a triangle's area between two frames
STIRRING = 0.1  # and any other positive unknown changes the frames by this share of their variation


def positivity(problem: Problem) -> list[bool]:
    """Which unknowns are positive: those that say so, and a lone q that diffuses only if it is."""
    model, samples = problem.model, np.logspace(-12, 12, 25)
    with np.errstate(all="ignore"):
        lone = model.in_diffusivity and not model.beyond_the_article() and not (model.k(-samples) > 0).any()
    return [unknown.positive or lone for unknown in model.unknowns.values()]


@np.errstate(all="ignore")
def first_values(
    problem: Problem, guesses: Sequence[Array | None], limits: Array, times: Array, frames: Array
) -> tuple[Coordinates, Array]:
    """Coordinates, and the θ to start from. `frames` (n, size) are the first few, and `guesses` are (m,) or None."""
    probe, positive = _Probe(problem, times, frames), positivity(problem)
    names, rows = list(problem.model.unknowns), []
    for name, guess, is_positive, (low, high) in zip(names, guesses, positive, limits, strict=True):
        if guess is not None and (usable := probe.usable(name, guess) & ((guess > 0) | (not is_positive))).any():
            rows.append(np.clip(np.where(usable, guess, guess[usable].mean()), low, high))
            probe.values[name] = rows[-1].mean()
        else:
            rows.append(np.empty(0))
    wanted = [n for n, row in enumerate(rows) if not row.size]
    # What has no guess starts as large as the frames. That is right for one that divides u, such as a capacity.
    for n in sorted(wanted, key=lambda n: positive[n]):
        if probe.usable(names[n], np.zeros(1))[0] or positive[n] and probe.is_finite_at_zero(names[n]):
            probe.values[names[n]] = probe.stirring_value(names[n]) if positive[n] else 0.0
    for n in wanted:
        if names[n] in problem.model.k_term.uses and (value := probe.crossing_value(names[n], positive[n])):
            probe.values[names[n]] = value
            break
    for n in wanted:
        if probe.values[names[n]] == 0 and not probe.response(names[n]):  # a factor of another zero
            probe.values[names[n]] = probe.state
        probe.values[names[n]] = np.clip(probe.values[names[n]], *limits[n])
        rows[n] = np.full(len(problem.mesh.areas), probe.values[names[n]])
    if not probe.usable(names[0], rows[0]).all():
        raise InputError(
            "with the first guess and the bounds, the model is not finite or does not diffuse; change them"
        )
    units = np.array([probe.unit(name) for name in names])
    coordinates = Coordinates(
        problem, positive, limits, Scales(probe.state, probe.amplitude, times[0], probe.duration, units)
    )
    return coordinates, coordinates.theta(np.array(rows))


class _Probe:
    """The model's terms at a few states that the frames hold, with one number for each unknown."""

    def __init__(self, problem: Problem, times: Array, frames: Array) -> None:
        self._model, self._area = problem.model, problem.mesh.areas.mean()
        self.amplitude = float(np.nanmax(abs(frames))) or 1.0
        self.state = float(np.nanmean(abs(frames))) or 1.0
        self.duration, self._interval = (
            float(np.ptp(times)) or 1.0,
            float(np.ptp(times)) / max(len(times) - 1, 1) or 1.0,
        )
        self._variation = float(np.nanmax(frames) - np.nanmin(frames)) or self.amplitude
        self._length = np.sqrt(problem.mesh.areas.sum())
        self.values: dict[str, Any] = dict.fromkeys(problem.model.unknowns, self.amplitude)
        x, y = problem.mesh.centres[:: max(1, len(problem.mesh.areas) // 50)].T[..., None]
        states = np.nanmin(frames) + self._variation * np.linspace(0.1, 1, len(x))[:, None]
        self._variables = {"u": states, "x": x, "y": y, "t": times[0] + self.duration / 2}

    def usable(self, name: str, candidates: Array) -> Array:
        """For which values (c,) of one unknown every term is finite, and k is positive if it depends on it."""
        k, *rest = self._terms(name, candidates)
        diffuses = (k > 0).any(axis=0) if name in self._model.k_term.uses else True
        return np.asarray(np.isfinite(sum(rest, k)).any(axis=0) & diffuses)

    def is_finite_at_zero(self, name: str) -> bool:
        """Whether the terms are, with u = 0 too."""
        return bool(np.isfinite(sum(self._terms(name, np.zeros(1), u=np.zeros((1, 1))))).all())

    def crossing_value(self, name: str, positive: bool) -> float | None:
        """The value at which k is CROSSING triangles a frame, if the unknown can bring k near that."""

        def k(candidates: Array) -> Array:
            k = self._terms(name, candidates)[0]
            return np.where((candidates > 0) | (not positive), np.where(np.isnan(k), 0, k).mean(axis=0), np.nan)

        if self.is_finite_at_zero(name) and k(np.full(1, 1e-30))[0] > 0 and len(self.values) > 1:
            return None  # it only modifies a diffusivity, as an exponent does
        return search(k, CROSSING * self._area / self._interval)

    def stirring_value(self, name: str) -> float:
        """The positive value whose effect on the frames is STIRRING of their variation."""
        effect = STIRRING / self.duration
        return search(lambda values: np.where(values > 0, values * self.response(name, values), np.nan), effect) or 1.0

    def response(self, name: str, candidates: Array | None = None) -> Any:
        """|∂f/∂name| over the frames' variation, for a state that varies across the domain: a rate."""
        model, values = self._model, np.full(1, self.values[name]) if candidates is None else candidates
        step = 1e-5 * (abs(values) + (values == 0))
        lengths = [self._length**2 / 100, *[self._variation] * (model.r_term is not None), *[self._length / 10] * 2]
        pairs = zip(self._terms(name, values + step), self._terms(name, values - step), lengths, strict=False)
        rates = sum(
            np.nan_to_num(abs(above - below)).mean(axis=0) / (2 * step * length) for above, below, length in pairs
        )
        return float(rates[0]) if candidates is None else rates  # type: ignore[index]

    def unit(self, name: str) -> float:
        """A change that counts as large: one that doubles k, or else alters the frames by their variation."""
        if name in self._model.k_term.uses:
            arguments = self.values | self._variables
            k, slope = self._model.k_term(arguments), self._model.k_term.derivative(name, arguments)
            if 0 < (unit := np.nanmean(abs(k)) / np.nanmean(abs(slope))) < np.inf:
                return float(unit)
        response = self.response(name)
        return 1 / (response * self.duration) if response else self._variation

    def _terms(self, name: str, candidates: Array, **changes: Array) -> list[Array]:
        arguments = self.values | self._variables | changes | {name: candidates}
        return [term(arguments) + 0 * arguments["x"] + np.zeros(len(candidates)) for term in self._model.terms]
