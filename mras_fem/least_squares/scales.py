"""Typical values and scales from the frames, for unknowns whose meaning and unit the law is not told."""

from collections.abc import Iterable, Sequence
from itertools import chain, repeat
from operator import mul
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.observation import SensorObservation
from ..instruments.response import When
from ..mras.safeguards import search
from ..problems.linearity import is_linear
from ..problems.terms import Term, central_difference
from .coordinates import Scales, positivity
from .unknowns import Unknowns

FIRST_FRAMES = 17  # their duration is the scale of time, however many follow
VISIBLE = 0.3  # of the frames' variation, or for a diffusivity of a triangle's area: the effect of a typical value


def _over(term: Any, storage: Any) -> Any:
    """Python's own floats would raise an error at 0."""
    return term / np.asarray(storage) if isinstance(storage, float) else term / storage


class Probe:
    """The model's terms at a few states and times of the frames, with one number for each unknown."""

    def __init__(self, unknowns: Unknowns, limits: Array, times: Array, frames: Array) -> None:
        problem = unknowns.observation.problem
        mesh = problem.mesh
        self._names, self._limits, self._triangles = unknowns.names, limits, len(mesh.areas)
        self.positive = positivity(unknowns.experiment)
        first = times[:FIRST_FRAMES]
        problem.impose_boundary_values(first[-1], boundary := np.full(problem.space.size, np.nan))
        given = np.nan * boundary if unknowns.experiment.first.terms else unknowns.initial_state
        self._observation, self._when = unknowns.observation, When.all(times)
        self._states = unknowns.observation.as_states(frames, self._when)
        self._of_instrument = set(unknowns.names) - problem.in_equation - unknowns.experiment.imposed
        seen = np.concatenate([self._states.ravel(), given, boundary])
        seen = seen[~np.isnan(seen)] if not np.isnan(seen).all() else np.zeros(1)
        self.amplitude = float(abs(seen).max()) or 1.0
        self.state = float(abs(seen).mean()) or 1.0
        self._frames, self._readings = frames, frames[~np.isnan(frames)]
        self._gain = 1.0 if self._observation.is_perfect else abs(self._readings).max(initial=0) / self.amplitude or 1.0
        self.variation = float(np.ptp(seen)) or self.amplitude
        self.duration = float(np.ptp(first)) or 1.0
        self._times = np.linspace(times[0], times[-1], FIRST_FRAMES).tolist()
        self._crossing = VISIBLE * mesh.spacing**2 * max(len(first) - 1, 1) / self.duration
        if isinstance(observation := unknowns.observation, SensorObservation):  # they must feel it, wherever they are
            self._crossing = VISIBLE * mesh.side**2 / len(observation.sensors) ** (2 / mesh.dimension) / self.duration

        # The data suggest no value for a part of the instrument, so it starts as its label has it.
        parts = self._of_instrument | self._observation.instrument.parts.keys()
        self.labelled = {name: self._observation.guesses[name] for name in parts & set(unknowns.names)}
        # An unknown that is the whole first state starts as the first readings have it, however far from 0 that is.
        self._firsts = dict(self.labelled)
        if len(earliest := self._states[~np.isnan(self._states).all(axis=1)]):
            for row, term in unknowns.experiment.first.terms.items():
                part = np.split(earliest[0], problem.space.copies)[row]
                if (name := term.alone) and not np.isnan(part).all():
                    self._firsts.setdefault(name, float(np.nanmean(part)))

        self._model = problem.model
        self.values = dict[str, Any].fromkeys(unknowns.names, self.amplitude)
        places = mesh.centres[:: max(1, len(mesh.areas) // 50)].T[..., None]
        states = seen.min() + self.variation * np.linspace(0.1, 1, places.shape[1])[:, None]
        self._variables = dict.fromkeys(("u", *problem.model.species), states) | dict(zip("xy", places, strict=False))
        # Each term with what turns it into a rate, for a state that varies over a tenth of the domain.
        length, model = mesh.side / 10, problem.model
        self._in_storage = problem.in_storage

        def over_storage(terms: Iterable[Term], scale: float) -> list[tuple[Term, float]]:
            pairs = zip(terms, chain(model.storage_terms, repeat(None)), strict=False)
            return [(Term.made_of(_over, term, storage) if storage else term, scale) for term, storage in pairs]

        self._rates = over_storage(model.k_terms, length**2)
        self._k_terms = [term for term, _ in self._rates]
        self._k_uses = frozenset().union(*(term.uses for term in self._k_terms))
        self._rates += over_storage(model.r_terms, self.variation)
        for axis in model.v_terms:
            self._rates += over_storage(axis, length)
        for entry in model.tensor:
            self._rates += over_storage([Term.made_of(mul, entry, model.k_terms[0])], length**2)
        for wall in problem.walls:
            thinning = mesh.weight(wall.forms.points[0]).mean() / mesh.weight(mesh.box[:, 0]).mean()
            self._rates += over_storage([wall.outflow], length * self.variation / thinning)
            if wall.capacity:
                self._rates.append((Term.made_of(np.log, wall.capacity), self.duration))
        self._rates += over_storage(problem.source.terms.values(), self.variation)
        imposed = [*problem.dirichlet.terms.values(), *unknowns.experiment.first.terms.values()]
        self._rates += [(term, self.variation * self.duration) for term in imposed]

    @np.errstate(all="ignore")
    def first_values(self, guesses: Sequence[Array | None], insist: bool = True) -> Array:
        """Values (K, m): each guess (m,) where it is usable, and else a value whose effect on the frames is visible."""
        names, positive = self._names, self.positive
        self.values = dict.fromkeys(names, self.amplitude)  # which is right for one that divides u, such as a capacity
        rows = {}
        for n, guess in enumerate(guesses):
            if guess is None and names[n] in self._firsts:
                guess = np.full(self._triangles, self._firsts[names[n]])
            if guess is not None and (usable := self.usable(names[n], guess) & ((guess > 0) | (not positive[n]))).any():
                rows[n] = np.clip(np.where(usable, guess, guess[usable].mean()), *self._limits[n])
                self.values[names[n]] = rows[n].mean()
        wanted = [n for n in range(len(names)) if n not in rows]
        self._make_typical(wanted)
        for n in wanted:
            rows[n] = np.full(self._triangles, np.clip(self.values[names[n]], *self._limits[n]))
        if insist and not self.usable(names[0], rows[0]).all():
            raise InputError(
                "with the first guess and the bounds, the model is not finite or does not diffuse; change them"
            )
        return np.array([rows[n] for n in range(len(names))])

    @np.errstate(all="ignore")
    def scales(self, values: Array) -> Scales:
        """Those for a fit that starts from these values (K, m)."""
        self.values = dict(zip(self._names, values.mean(axis=1), strict=True))
        units = np.array([self.unit(name) for name in self._names])
        return Scales(
            self.state, self.amplitude, self.variation, self._times[0], self.duration, units, float(self._gain)
        )

    def _make_typical(self, wanted: list[int]) -> None:
        names, positive = self._names, self.positive
        for n in sorted(wanted, key=lambda n: positive[n]):
            if self.usable(names[n], np.zeros(1))[0] or positive[n] and self.is_finite_at_zero(names[n]):
                self.values[names[n]] = self.stirring_value(names[n]) if positive[n] else 0.0
        for name in self._in_storage.intersection(names[n] for n in wanted):
            self.values[name] = self._storing_value(name, {names[n] for n in wanted} - {name})
        for term in self._k_terms:
            for n in wanted:
                if names[n] in term.uses - self._in_storage and (value := self.crossing_value(names[n], positive[n])):
                    self.values[names[n]] = value
                    break
        for n in wanted:
            if self.values[names[n]] == 0 and not self.response(names[n]):  # a factor of another zero
                self.values[names[n]] = self.state

    def usable(self, name: str, candidates: Array) -> Array:
        """For which values (c,) of one unknown every term is finite, and k is positive if it depends on it."""
        diffuses = (self._k(name, candidates) > 0).any(axis=0) if name in self._k_uses else True
        return np.asarray(np.isfinite(sum(self._terms(name, candidates))).any(axis=0) & diffuses)

    def is_finite_at_zero(self, name: str) -> bool:
        """Whether the terms are, with u = 0 too."""
        return bool(
            np.isfinite(
                sum(self._terms(name, np.zeros(1), **dict.fromkeys(self._model.species, np.zeros((1, 1)))))
            ).all()
        )

    def is_linear(self, name: str) -> bool:
        """Whether every term is linear in this unknown."""
        arguments = self.values | self._variables | {"t": self._times[0]}
        return name not in self.labelled and all(is_linear(term, [name], arguments) for term, _ in self._rates)

    def crossing_value(self, name: str, positive: bool) -> float | None:
        """The value at which k spreads visibly between two frames, if the unknown can bring k near that."""

        def k(candidates: Array) -> Array:
            k = self._k(name, candidates)
            return np.where((candidates > 0) | (not positive), np.where(np.isnan(k), 0, k).mean(axis=0), np.nan)

        if len(self.values) > 1 and (self._k(name, np.zeros(1)) > 0).any():
            return None  # it only modifies a diffusivity, as an exponent does
        return search(k, self._crossing)

    def stirring_value(self, name: str) -> float:
        """The positive value whose effect on the frames is visible."""
        effect = VISIBLE / self.duration
        return search(lambda values: np.where(values > 0, values * self.response(name, values), np.nan), effect) or 1.0

    def _storing_value(self, name: str, unknown: set[str]) -> float:
        """The storage at which the terms that hold no `unknown` have a visible effect, or 1 if there are none."""

        def rate(values: Array) -> Array:
            pairs = zip(self._terms(name, values), self._rates, strict=True)
            known = [abs(part).mean(axis=0) / scale for part, (term, scale) in pairs if not term.uses & unknown]
            return np.where(values > 0, sum(known), np.nan)

        is_in_model = any(name in term.uses for term in self._model.storage_terms)
        return (is_in_model and search(rate, VISIBLE / self.duration)) or 1.0

    def response(self, name: str, candidates: Array | None = None) -> Any:
        """|∂f/∂name| over the frames' variation, for a state that varies across the domain: a rate."""
        values = np.full(1, self.values[name]) if candidates is None else candidates
        step = 1e-5 * (abs(values) + (values == 0))
        rates = np.zeros(len(values))
        for term, length in self._rates:
            if name in term.uses:
                change = self._term(term, name, values + step) - self._term(term, name, values - step)
                rates += np.nan_to_num(abs(change)).mean(axis=0) / (2 * step * length)
        return float(rates[0]) if candidates is None else rates

    def unit(self, name: str) -> float:
        """A change that counts as large: one that doubles k, or else alters the frames by their variation."""
        if name in self.labelled:
            return self._unit_of_part(name)
        if name in self._k_uses:
            value = np.full(1, self.values[name])
            k = self._k(name, value)
            slope = central_difference(lambda value: self._k(name, value), value)
            if 0 < (unit := np.nanmean(abs(k)) / np.nanmean(abs(slope))) < np.inf:
                return float(unit)
        response = self.response(name)
        return 1 / (response * self.duration) if response else self.variation

    def _unit_of_part(self, name: str) -> float:
        observation, value = self._observation, self.values[name]
        kind = name.split("_")[0] if name in observation.instrument.parts else None
        if kind in ("place", "lag", "clock"):
            return VISIBLE * (observation.problem.mesh.side if kind == "place" else self.duration)
        # The part is tried on what the sensors have met, which for an outflow or an amount is not the state.
        read = np.flatnonzero(~np.isnan(self._frames).all(axis=1))
        chosen = read[np.unique(np.linspace(0, len(read) - 1, 5).astype(int))] if len(read) else np.zeros(1, int)
        readings = self._frames[chosen].reshape(len(chosen), len(self._model.species), -1)
        met = observation.response({}).undo(readings, self._when.of(chosen))
        table = np.nan_to_num(met, nan=np.nanmedian(met) if len(read) else self.state)

        def shown(part: Any) -> Array:
            return observation.response({name: part}).show(table, self._when.of(chosen))

        slopes = central_difference(shown, np.asarray(value))
        steepest = np.nan_to_num(abs(slopes)).mean(axis=0).max()
        variation = np.ptp(self._readings) if self._readings.size else 0.0
        return (
            float(variation / steepest) if steepest * max(abs(value), 1) > 1e-6 * variation > 0 else max(abs(value), 1)
        )

    def _k(self, name: str, candidates: Array) -> Array:
        """The diffusivity that holds the unknown."""
        return self._term(next(k for k in self._k_terms if name in k.uses), name, candidates)

    def _terms(self, name: str, candidates: Array, **changes: Array) -> list[Array]:
        return [self._term(term, name, candidates, **changes) for term, _ in self._rates]

    def _term(self, term: Term, name: str, candidates: Array, /, **changes: Array) -> Array:
        """At some places, for each of the values (c,) of one unknown: (places, c)."""
        arguments = self.values | self._variables | changes | {name: candidates}
        nothing = 0 * arguments["x"] + np.zeros(len(candidates))
        return np.asarray(self._strongest(term, arguments) + nothing)

    def _strongest(self, term: Term, arguments: dict[str, Any]) -> Any:
        """A term at the time when it is largest. A heater may be off at any one moment."""
        if "t" not in term.uses:
            return term(arguments)
        course = np.broadcast_arrays(*(term(arguments | {"t": t}) for t in self._times))
        return np.take_along_axis(np.array(course), abs(np.array(course)).argmax(axis=0)[None], axis=0)[0]
