"""First values and scales from a few frames, for unknowns whose meaning and unit the law is not told."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...instruments.observation import SensorObservation
from ...problems.problem import Problem
from ...problems.terms import central_difference
from ..safeguards import search
from ..unknowns import Unknowns
from .coordinates import Scales

CROSSING = 0.3  # without a guess, the diffusivity spreads over this share of a triangle's area between two frames
STIRRING = 0.1  # and any other positive unknown changes the frames by this share of their variation


def positivity(problem: Problem) -> list[bool]:
    """Which unknowns are positive: those that say so, and a lone q that diffuses only if it is."""
    model, samples = problem.model, np.logspace(-12, 12, 25)
    with np.errstate(all="ignore"):
        lone = model.in_diffusivity and not model.beyond_the_article() and not (model.k(-samples) > 0).any()
    return [unknown.positive or lone and name == model.first for name, unknown in problem.unknowns.items()]


@np.errstate(all="ignore")
def first_values(unknowns: Unknowns, limits: Array, times: Array, frames: Array) -> tuple[Scales, Array]:
    """The scales, and the values (K, m) to start from. `frames` are the first few."""
    problem, names, rows = unknowns.observation.problem, unknowns.names, []
    probe, positive = _Probe(unknowns, times, frames), positivity(problem)
    for name, guess, is_positive, (low, high) in zip(names, unknowns.guesses, positive, limits, strict=True):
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
    for term in problem.model.k_terms:
        for n in wanted:
            if names[n] in term.uses and (value := probe.crossing_value(names[n], positive[n])):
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
    return Scales(probe.state, probe.amplitude, probe.variation, times[0], probe.duration, units), np.array(rows)


class _Probe:
    """The model's terms at a few states that the frames hold, with one number for each unknown."""

    def __init__(self, unknowns: Unknowns, times: Array, frames: Array) -> None:
        problem = unknowns.observation.problem
        mesh = unknowns.observation.problem.mesh
        problem.impose_boundary_values(times[-1], boundary := np.full(problem.space.size, np.nan))
        seen = np.concatenate([frames.ravel(), unknowns.initial_state, boundary])
        seen = seen[~np.isnan(seen)] if not np.isnan(seen).all() else np.zeros(1)
        self.amplitude = float(abs(seen).max()) or 1.0
        self.state = float(abs(seen).mean()) or 1.0
        self.variation = float(np.ptp(seen)) or self.amplitude
        self.duration = float(np.ptp(times)) or 1.0
        self._crossing = CROSSING * mesh.spacing**2 * max(len(times) - 1, 1) / self.duration
        if isinstance(observation := unknowns.observation, SensorObservation):  # they must feel it, wherever they are
            self._crossing = CROSSING * mesh.side**2 / len(observation.sensors) ** (2 / mesh.dimension) / self.duration

        self._model = problem.model
        self.values = dict[str, Any].fromkeys(unknowns.names, self.amplitude)
        places = mesh.centres[:: max(1, len(mesh.areas) // 50)].T[..., None]
        states = seen.min() + self.variation * np.linspace(0.1, 1, places.shape[1])[:, None]
        self._variables = dict.fromkeys(("u", *problem.model.species), states) | dict(zip("xy", places, strict=False))
        self._variables["t"] = times[0] + self.duration / 2
        # Each term with what turns it into a rate, for a state that varies over a tenth of the domain.
        length, model = mesh.side / 10, problem.model
        self._rates = [(term, length**2) for term in model.k_terms] + [(term, self.variation) for term in model.r_terms]
        self._rates += [(term, length) for axis in model.v_terms for term in axis]
        self._rates += [(wall.outflow, length * self.variation) for wall in problem.walls]

    def usable(self, name: str, candidates: Array) -> Array:
        """For which values (c,) of one unknown every term is finite, and k is positive if it depends on it."""
        diffuses = (self._k(name, candidates) > 0).any(axis=0) if name in self._model.k_uses else True
        return np.asarray(np.isfinite(sum(self._terms(name, candidates))).any(axis=0) & diffuses)

    def is_finite_at_zero(self, name: str) -> bool:
        """Whether the terms are, with u = 0 too."""
        return bool(
            np.isfinite(
                sum(self._terms(name, np.zeros(1), **dict.fromkeys(self._model.species, np.zeros((1, 1)))))
            ).all()
        )

    def crossing_value(self, name: str, positive: bool) -> float | None:
        """The value at which k is as CROSSING says, if the unknown can bring k near that."""

        def k(candidates: Array) -> Array:
            k = self._k(name, candidates)
            return np.where((candidates > 0) | (not positive), np.where(np.isnan(k), 0, k).mean(axis=0), np.nan)

        if len(self.values) > 1 and (self._k(name, np.zeros(1)) > 0).any():
            return None  # it only modifies a diffusivity, as an exponent does
        return search(k, self._crossing)

    def stirring_value(self, name: str) -> float:
        """The positive value whose effect on the frames is STIRRING of their variation."""
        effect = STIRRING / self.duration
        return search(lambda values: np.where(values > 0, values * self.response(name, values), np.nan), effect) or 1.0

    def response(self, name: str, candidates: Array | None = None) -> Any:
        """|∂f/∂name| over the frames' variation, for a state that varies across the domain: a rate."""
        values = np.full(1, self.values[name]) if candidates is None else candidates
        step = 1e-5 * (abs(values) + (values == 0))
        lengths = [length for _, length in self._rates]
        pairs = zip(self._terms(name, values + step), self._terms(name, values - step), lengths, strict=True)
        rates = sum(
            np.nan_to_num(abs(above - below)).mean(axis=0) / (2 * step * length) for above, below, length in pairs
        )
        return float(rates[0]) if candidates is None else rates  # type: ignore[index]

    def unit(self, name: str) -> float:
        """A change that counts as large: one that doubles k, or else alters the frames by their variation."""
        if name in self._model.k_uses:
            value = np.full(1, self.values[name])
            k = self._k(name, value)
            slope = central_difference(lambda value: self._k(name, value), value)
            if 0 < (unit := np.nanmean(abs(k)) / np.nanmean(abs(slope))) < np.inf:
                return float(unit)
        response = self.response(name)
        return 1 / (response * self.duration) if response else self.variation

    def _k(self, name: str, candidates: Array) -> Array:
        """The diffusivity that holds the unknown."""
        return self._terms(name, candidates)[next(n for n, k in enumerate(self._model.k_terms) if name in k.uses)]

    def _terms(self, name: str, candidates: Array, **changes: Array) -> list[Array]:
        arguments = self.values | self._variables | changes | {name: candidates}
        return [term(arguments) + 0 * arguments["x"] + np.zeros(len(candidates)) for term, _ in self._rates]
