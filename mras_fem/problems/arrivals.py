"""A source and boundary values that become known frame by frame, as when the estimate steers the process."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.sampling import evaluate, values_at
from ..errors import InputError
from ..validation import finite_array
from .problem import Problem
from .sources import Source, VectorsInTime, acting_source, acting_values

Input = TypeVar("Input")


class InputLog(Generic[Input]):
    """What has acted in some intervals of time. Each holds its end, and not its start."""

    def __init__(self) -> None:
        self.entries: list[tuple[float, float, Input]] = []

    def at(self, t: float) -> Input | None:
        """None between them."""
        place = bisect_left(self.entries, t, key=lambda entry: entry[1] + 1e-9 * (entry[1] - entry[0]))
        return self.entries[place][2] if place < len(self.entries) and self.entries[place][0] < t else None

    def drop_after(self, t: float) -> None:
        """Forget what ends later."""
        self.entries = [entry for entry in self.entries if entry[1] <= t]

    def keep(self, since: float, moments: Iterable[float]) -> None:
        """Forget what ended earlier, unless it holds one of the moments."""
        times = np.array(list(moments))
        self.entries = [one for one in self.entries if one[1] >= since or ((one[0] < times) & (times <= one[1])).any()]


class LoggedSource(Source):
    """That of one species. Where the log has none, it is the problem's `own`."""

    def __init__(self, log: InputLog[list[Source]], species: int, own: Source) -> None:
        self._log, self._species, self._own = log, species, own

    def bind(self, forms: Forms) -> VectorsInTime:
        bound: dict[Source, VectorsInTime] = {}

        def vectors(t: float) -> Array:
            source = found[self._species] if (found := self._log.at(t)) else self._own
            if source not in bound:
                bound.clear()
                bound[source] = source.bind(forms)
            return bound[source](t)

        return vectors


class StoredSource(Source):
    """One from a checkpoint: its element vectors for the problem's own forms. Any others get its mean on each cell."""

    def __init__(self, forms: Forms, vectors: Array) -> None:
        self._forms, self._vectors = forms, vectors

    def bind(self, forms: Forms) -> VectorsInTime:
        mesh, vectors = self._forms.space.mesh, self._vectors
        if forms.space.mesh is not mesh or forms.space.order != self._forms.space.order:
            cells = mesh.locate(forms.space.mesh.centres)[0]
            means = values_at("the source", forms.space.mesh, (vectors[-1] / mesh.volumes)[cells], forms.rule.points)
            vectors = forms.element_vectors(means)
        return lambda t: vectors


class Arrivals:
    """The inputs of a problem so far. `driven` is the problem that has them."""

    def __init__(self, problem: Problem) -> None:
        self._own, self.sources, self.values = problem, InputLog[list[Source]](), InputLog[list[Callable[..., Any]]]()
        self.kinds: set[str] = set()

    def add(self, start: float, end: float, source: Any, boundary_values: Any) -> None:
        """What has acted between two times. Boundary values that the problem lacks stay as they were last given."""
        own = self._own
        if source is not None and own.source.terms or boundary_values is not None and own.dirichlet.terms:
            raise InputError("an input that holds an unknown cannot be replaced frame by frame; give it to the problem")
        sources = None if source is None else acting_source(source, own.model, own.mesh.dimension)
        values = None if boundary_values is None else acting_values(boundary_values, own.model, own.space)
        for one in sources or ():
            finite_array(f"the source at t = {end:g}", one.bind(own.scalar_forms)(end))
        for function in values or ():
            finite_array(f"boundary_values at t = {end:g}", self._on_boundary(function, end))
        if not values and own.boundary_values is None:
            values = self.values.at(start)
        if sources:
            self.sources.entries.append((start, end, sources))
        if values:  # those before the first are not known, unless the problem has some
            is_first = own.boundary_values is None and not self.values.entries
            self.values.entries.append((start - 1e-6 * (end - start) * is_first, end, values))

    def take_back(self, start: float) -> None:
        """What was added from that time on."""
        self.sources.drop_after(start)
        self.values.drop_after(start)

    @property
    def given(self) -> set[str]:
        """The kinds of input that have arrived."""
        return self.kinds | {kind for kind, log in (("source", self.sources), ("values", self.values)) if log.entries}

    def driven(self) -> Problem:
        """The problem that looks these inputs up."""
        own, self.kinds, species = self._own, self.given, self._own.model.species
        sources = {name: LoggedSource(self.sources, n, own.sources[n]) for n, name in enumerate(species)}
        values = {name: self._values_of(n) for n, name in enumerate(own.model.moving)}
        return own.driven(sources if "source" in self.kinds else None, values if "values" in self.kinds else None)

    def keep(self, since: float, moments: Iterable[float]) -> None:
        """See InputLog."""
        moments = list(moments)
        self.sources.keep(since, moments)
        self.values.keep(since, moments)

    def checkpoint(self) -> dict[str, Any]:
        """Each input as it was at the end of its interval."""
        forms, stored = self._own.scalar_forms, dict[str, Any]()
        sources = [(a, b, [one.bind(forms)(b) for one in parts]) for a, b, parts in self.sources.entries]
        values = [(a, b, [self._on_boundary(one, b) for one in parts]) for a, b, parts in self.values.entries]
        for kind, entries in ("source", sources), ("values", values):
            if kind in self.given:
                stored[kind] = {"intervals": np.array([entry[:2] for entry in entries])}
                stored[kind]["inputs"] = np.array([entry[2] for entry in entries])
        return stored

    def restore(self, stored: Mapping[str, Any]) -> None:
        """The inverse."""
        own, self.kinds, space = self._own, set(stored), self._own.scalar_forms.space

        def function(values: Array) -> Callable[..., Any]:
            nodal = np.zeros(space.size)
            nodal[space.nodes_on(own.dirichlet_edges)] = values
            return lambda *where_and_when: Field(space, nodal)(*where_and_when[:-1])

        for kind, log in ("source", self.sources), ("values", self.values):
            pairs = (
                zip(stored[kind]["intervals"].tolist(), stored[kind]["inputs"], strict=True) if kind in stored else ()
            )
            make: Any = function if kind == "values" else lambda vectors: StoredSource(own.scalar_forms, vectors)
            log.entries = [(start, end, list(map(make, parts))) for (start, end), parts in pairs]

    def _on_boundary(self, function: Callable[..., Any], t: float) -> Array:
        space = self._own.scalar_forms.space
        return evaluate("boundary_values", function, space.nodes[space.nodes_on(self._own.dirichlet_edges)].T, t)

    def _values_of(self, species: int) -> Callable[..., Any]:
        own = self._own
        usual = own.boundary_values is not None and acting_values(own.boundary_values, own.model, own.space, True)

        def values(*where_and_when: Any) -> Any:
            *points, t = where_and_when
            found = self.values.at(t) or usual or self.values.entries[0 if t < self.values.entries[0][1] else -1][2]
            return evaluate("boundary_values", found[species], points[: own.mesh.dimension], t)

        return values
