"""A source and boundary values that become known frame by frame, as when the estimate steers the process.

The caller may change a function or an array after it has been given. So each input is sampled at once: at the nodes,
and at three times of its interval, between which it is interpolated quadratically.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.forms import Forms
from ..assembly.sampling import OVERHANG, evaluate
from ..errors import InputError
from ..validation import finite_array
from .problem import Problem
from .sources import Source, VectorsInTime, acting_source, acting_values

SHARES = np.array([1, 2, 3]) / 3  # of an interval: where it is sampled
TO_WEIGHTS = np.linalg.inv(np.vander(SHARES, increasing=True))  # (1, s, s²) times this weighs the samples


class InputLog:
    """Intervals of time, each with the samples (3, species, ...) of an input. One holds its end, and not its start."""

    def __init__(self) -> None:
        self.entries: list[tuple[float, float, Array]] = []

    def at(self, t: float) -> Array | None:
        """(species, ...), or None between the intervals."""
        place = bisect_left(self.entries, t, key=lambda entry: entry[1] + 1e-9 * (entry[1] - entry[0]))
        if place == len(self.entries) or self.entries[place][0] >= t:
            return None
        start, end, samples = self.entries[place]
        return np.tensordot(((t - start) / (end - start)) ** np.arange(3) @ TO_WEIGHTS, samples, 1)

    def nearest(self, t: float) -> Array:
        """The same, but before the first interval that at its start, and later that at the end of the last."""
        (start, end, _), last = self.entries[0], self.entries[-1][2][-1]
        found = self.at(max(t, start + 1e-9 * (end - start)))
        return last if found is None else found

    def drop_after(self, t: float) -> None:
        """Forget what ends later."""
        self.entries = [entry for entry in self.entries if entry[1] <= t]

    def keep(self, since: float, times: Iterable[float]) -> None:
        """Forget what ended earlier, unless it holds one of the times."""
        kept = np.array(list(times))
        self.entries = [one for one in self.entries if one[1] >= since or ((one[0] < kept) & (kept <= one[1])).any()]


class LoggedSource(Source):
    """That of one species, as a polynomial on each cell of a problem. Where the log has none, it is the problem's."""

    def __init__(self, log: InputLog, species: int, problem: Problem) -> None:
        self._log, self._species, self._problem = log, species, problem

    def bind(self, forms: Forms) -> VectorsInTime:
        space, own = self._problem.scalar_forms.space, self._problem.sources[self._species].bind(forms)
        shape = len(forms.rule.weights), len(forms.space.mesh.areas)
        if forms.space.mesh is space.mesh:
            cells, basis = np.arange(shape[1])[None], space.element.basis(forms.rule.points)[:, None]
        else:
            cells, coordinates = space.mesh.locate(np.column_stack([x.ravel() for x in forms.points]), OVERHANG)
            cells, basis = cells.reshape(shape), space.element.basis(coordinates).reshape(*shape, -1)

        def vectors(t: float) -> Array:
            if (local := self._log.at(t)) is None:
                return own(t)
            return forms.element_vectors(np.einsum("...i,i...->...", basis, local[self._species][:, cells]))

        return vectors


class Arrivals:
    """The inputs of a problem so far. `driven` is the problem that has them."""

    def __init__(self, problem: Problem) -> None:
        self._own, self._logs = problem, {"source": InputLog(), "values": InputLog()}
        self.kinds: set[str] = set()

    def add(self, start: float, end: float, source: Any, boundary_values: Any) -> None:
        """What has acted between two times. Boundary values that the problem lacks stay as they were last given."""
        own, values = self._own, self._logs["values"]
        if source is not None and own.source.terms or boundary_values is not None and own.dirichlet.terms:
            raise InputError("an input that holds an unknown cannot be replaced frame by frame; give it to the problem")
        times, samples = (end - (1 - SHARES) * (end - start)).tolist(), {}
        if source is not None:
            samples["source"] = finite_array(f"the source at t = {end:g}", self._projected(source, times))
        if boundary_values is not None:
            functions = acting_values(boundary_values, own.model, own.space)
            found = [[evaluate("boundary_values", one, self._boundary_points.T, t) for one in functions] for t in times]
            samples["values"] = finite_array(f"boundary_values at t = {end:g}", found)
        elif values.entries and own.boundary_values is None:
            samples["values"] = np.array([values.nearest(start)] * len(times))
        for kind, table in samples.items():
            self._logs[kind].entries.append((start, end, table))

    def take_back(self, start: float) -> None:
        """What was added from that time on."""
        for log in self._logs.values():
            log.drop_after(start)

    @property
    def given(self) -> set[str]:
        """The kinds of input that have arrived."""
        return self.kinds | {kind for kind, log in self._logs.items() if log.entries}

    def driven(self) -> Problem:
        """The problem that looks these inputs up."""
        own, self.kinds = self._own, self.given
        sources = {name: LoggedSource(self._logs["source"], n, own) for n, name in enumerate(own.model.species)}
        values = {name: self._values_of(n) for n, name in enumerate(own.model.moving)}
        return own.driven(sources if "source" in self.kinds else None, values if "values" in self.kinds else None)

    def keep(self, since: float, times: Iterable[float]) -> None:
        """See InputLog."""
        times = list(times)
        for log in self._logs.values():
            log.keep(since, times)

    def checkpoint(self) -> dict[str, Any]:
        """The logs, as arrays."""
        entries = {kind: self._logs[kind].entries for kind in self.given}
        return {
            kind: {"intervals": np.array([one[:2] for one in own]), "samples": np.array([one[2] for one in own])}
            for kind, own in entries.items()
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        """The inverse."""
        self.kinds = set(stored)
        for kind, own in stored.items():
            pairs = zip(own["intervals"].tolist(), own["samples"], strict=True)
            self._logs[kind].entries = [(start, end, samples) for (start, end), samples in pairs]

    @cached_property
    def _forms(self) -> Forms:
        """Without the weight of a cylinder or a sphere."""
        return Forms(self._own.scalar_forms.space)

    @cached_property
    def _boundary_nodes(self) -> Array:
        return self._forms.space.nodes_on(self._own.dirichlet_edges)

    @cached_property
    def _boundary_points(self) -> Array:
        return self._forms.space.nodes[self._boundary_nodes]

    def _projected(self, source: Any, times: list[float]) -> Array:
        """(times, species, n, m): the local values of the polynomials with the same element vectors."""
        forms = self._forms
        parts = [one.bind(forms) for one in acting_source(source, self._own.model, self._own.mesh.dimension)]
        basis = forms.space.element.basis(forms.rule.points)
        inverse_mass = np.linalg.inv(basis.T * forms.rule.weights @ basis)
        return np.array([[inverse_mass @ vectors(t)[:-1] / forms.areas for vectors in parts] for t in times])

    def _values_of(self, species: int) -> Callable[..., Any]:
        own, log, space = self._own, self._logs["values"], self._forms.space
        usual = own.boundary_values is not None and acting_values(own.boundary_values, own.model, own.space, True)

        def values(*where_and_when: Any) -> Any:
            axes, t = where_and_when[: own.mesh.dimension], where_and_when[-1]
            if usual and log.at(t) is None:
                return evaluate("boundary_values", usual[species], axes, t)
            nodal, points = np.zeros(space.size), np.column_stack([np.ravel(axis) for axis in axes])
            nodal[self._boundary_nodes] = log.nearest(t)[species]
            return space.evaluate(nodal, points, OVERHANG).reshape(np.shape(axes[0]))

        return values
