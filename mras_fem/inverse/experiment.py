"""All that is said of an experiment, but its data."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.sampling import by_species, evaluate, nodal_values
from ..errors import InputError
from ..instruments.grid import PixelGrid
from ..instruments.instrument import Instrument
from ..instruments.observation import Observation, observation_of
from ..instruments.parts import completed
from ..instruments.pixels import Pixels
from ..instruments.sensors import Sensors
from ..mesh.mesh import AXES, Mesh
from ..problems.additions import stretched
from ..problems.admissible import AdmissibleSet
from ..problems.inputs import Input, read_input, with_own
from ..problems.problem import Problem
from ..problems.terms import Term
from ..problems.unknowns import Number, Unknown, require_unknowns
from ..validation import non_negative


@dataclass(frozen=True, eq=False)
class Experiment:
    """A problem, its initial condition, and how it is observed. Unknowns may stand in each.

    It takes the place of the problem and these arguments in BatchFit, Estimator, expected_errors and place_sensors.

    Parameters
    ----------
    initial_guess, unknown, initial_state, instrument : see Estimator
    sensors : Sensors or their places; or a PixelGrid, if the frames are pictures. By default they are whole fields.
    boundary_sd : for pictures, how uncertain it is where the no-flux sides of a rectangle lie
    steady : whether each frame is the equilibrium under the source and the boundary values of its time
    """

    problem: Problem
    initial_guess: Any = None
    _: KW_ONLY
    unknown: Any = "triangles"
    sensors: Any = None
    initial_state: Any = None
    instrument: Instrument | None = None
    boundary_sd: float = 0.0
    steady: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(f"an experiment begins with a Problem, not with {self.problem!r}")
        if not isinstance(self.instrument, Instrument | None):
            raise InputError(f"the instrument must be an Instrument, not {self.instrument!r}")
        non_negative("boundary_sd", self.boundary_sd)
        if self.steady and self.initial_state is not None:
            raise InputError("a steady state has no initial condition; leave the initial state out")

    def on(self, mesh: Mesh, order: int | None = None) -> "Experiment":
        """The same on another mesh, or with elements of another order. It is observed at the same places."""
        state = self.initial_state
        state = self.problem.field(state) if isinstance(state, np.ndarray) else state
        return replace(self, problem=self.problem.on(mesh, order), sensors=self.places, initial_state=state)

    @cached_property
    def places(self) -> Any:
        """Sensors, Pixels, or the space at whose nodes whole frames are given."""
        space = self.problem.scalar_forms.space
        if self.sensors is None or isinstance(self.sensors, Sensors | Pixels | type(space)):
            return space if self.sensors is None else self.sensors
        return (
            Pixels.for_mesh(self.sensors, space.size) if isinstance(self.sensors, PixelGrid) else Sensors(self.sensors)
        )

    @cached_property
    def observation(self) -> Observation:
        """What is seen of the state. Its problem is the one that is solved."""
        problem, plain = self.problem, observation_of(self.problem, self.places, Instrument())
        instrument = completed(self.instrument or Instrument(), plain)
        if len(plain.outflows) and problem.model.tensor:
            raise InputError("an outflow cannot be read where the diffusivity is a tensor; read the amount instead")
        if instrument.is_perfect and not instrument.switched_on:
            return plain
        return observation_of(self._stretched(plain, instrument), self.places, instrument)

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        """All of them by name, in the order in which they were declared."""
        problem, instrument = self.observation.problem, self.observation.instrument
        seen_through = {*instrument.asked, *instrument.parts}
        used = problem.unknowns.keys() | self._initial.uses | seen_through
        candidates = with_own({**problem.declared, **problem.unknowns}, self._initial.own)
        for name, one in instrument.declared.items():
            candidates.setdefault(name, one)
        found = {name: one for name, one in candidates.items() if name in used and isinstance(one, Unknown)}
        own = {name for name, one in instrument.own.items() if isinstance(one, Unknown)}
        require_unknowns(found, problem.insisted | own)
        for name in (self.imposed | seen_through) & found.keys():
            if not isinstance(found[name], Number):
                where = "the boundary values or the initial condition" if name in self.imposed else "the instrument"
                raise InputError(f"{name} stands in {where}, so it must be a Number")
        return found

    @cached_property
    def admissible(self) -> AdmissibleSet:
        """The unknowns on the mesh: the cells that share a value, the initial guesses and the bounds."""
        found = AdmissibleSet(self.problem.mesh, self.unknowns, self.initial_guess, self.unknown)
        for name, groups in zip(found.names, found.groups, strict=True):
            if name in self.observed_through and len(groups.labels) > 1:
                raise InputError(f"an outflow is read with one value of {name}, not with a field; give --uniform")
        return found

    @property
    def has_fields(self) -> bool:
        """Whether any unknown has more than one value."""
        return any(len(groups.labels) > 1 for groups in self.admissible.groups)

    @cached_property
    def imposed(self) -> frozenset[str]:
        """The names that the boundary values and the initial condition depend on."""
        return self._initial.uses.union(self.problem.dirichlet.uses, *(term.uses for term in self._baths.values()))

    @cached_property
    def observed_through(self) -> frozenset[str]:
        """The names that the readings of a state depend on. An outflow is read with the model's own transport."""
        observation = self.observation
        carrying = self.problem.model.carrying if len(observation.outflows) else ()
        return frozenset([*observation.instrument.asked, *observation.instrument.parts, *carrying])

    def is_positive(self, name: str) -> bool:
        """Whether an unknown is declared so, or is the diffusivity itself."""
        return self.unknowns[name].positive or any(term.alone == name for term in self.problem.model.k_terms)

    def initial_condition(self, values: Mapping[str, Any], t: float) -> Array:
        """Nodal values (size,), with NaN where none is given."""
        state = self.known_state + self._initial.at_nodes(self.problem.nodes_by_species, values, t)
        for node, term in self._baths.items():
            state[node] = term(values)
        return state

    def initial_functions(self, values: Mapping[str, Any], t: float) -> dict[int, Callable[[Any], Array]]:
        """The parts of the initial condition that are functions of the coordinates, by the number of their species."""

        def of_term(term: Term, points: Any) -> Array:
            return np.asarray(term({**values, **dict(zip(AXES, points, strict=False)), "t": t}))

        known = self._initial.known
        parts = (
            []
            if isinstance(known, np.ndarray | Field)
            else by_species("initial_state", known, self.problem.model.species)
        )
        found = {
            n: partial(evaluate, "initial_state", one)
            for n, one in enumerate(parts)
            if callable(one) and not isinstance(one, Field)
        }
        return found | {n: partial(of_term, term) for n, term in self._initial.terms.items() if term.uses & {*AXES}}

    @property
    def initial_terms(self) -> list[Term]:
        """The parts of the initial condition that hold unknowns."""
        return [*self._initial.terms.values(), *self._baths.values()]

    @cached_property
    def known_state(self) -> Array:
        """The part of the initial condition that holds no unknown, (size,), and NaN where none is given."""
        state = nodal_values("initial_state", self.problem.space, self._initial.known).copy()
        if np.isinf(state).any():
            raise InputError("initial_state must be finite")
        state[list(self._baths)] = 0
        return state

    @cached_property
    def balance(self) -> csr_array:
        """The matrix that makes each held species equal to the first one, unless its initial state is given."""
        model = self.problem.model
        is_missing = np.isnan(self.known_state).reshape(len(model.species), -1).all(axis=1)
        mixing = np.eye(len(model.species))
        mixing[is_missing & np.isin(model.species, model.held)] = mixing[0]
        return csr_array(kron(mixing, eye_array(self.observation.space.size, format="coo"), format="coo"))

    @cached_property
    def _initial(self) -> Input:
        given = np.nan if self.initial_state is None else self.problem.model.by_name(self.initial_state)
        return read_input("initial_state", given, self.problem.model.species, self.problem.declared, absent=0.0)

    @cached_property
    def _baths(self) -> dict[int, Term]:
        """The initial condition at each node that a bath touches."""
        edges = self.problem.mesh.edges
        return {int(edges[wall.forms.edges[0], 0]): wall.first for wall in self.problem.walls if wall.first}

    def _stretched(self, plain: Observation, instrument: Instrument) -> Problem:
        """A sensor that gives a boundary value takes that end along. The mesh stays, and the equation is stretched."""
        problem, sensors = self.problem, plain.sensors
        coordinates = sensors.coordinates if sensors else {}
        ends = {name: n for name, (n, _) in coordinates.items() if name in instrument.parts and plain.is_on_boundary[n]}
        if not sensors or not ends:
            return problem
        has_more = problem.walls or self.initial_state is not None or not all(one.is_steady for one in problem.sources)
        if problem.mesh.dimension > 1 or problem.mesh.shape != "slab" or has_more or len(sensors.points) < len(sensors):
            raise InputError(
                f"{min(ends)} would move an end of the domain, which needs a slab with point sensors alone, and no "
                "flux, source or initial condition given; leave it out, or give --domain and --boundary-values"
            )
        low, high = problem.mesh.points.min(), problem.mesh.points.max()
        terms = [Term.constant(low), Term.constant(high)]
        for name, sensor in ends.items():
            terms[int(plain.positions[sensor, 0] > (low + high) / 2)] = Term.of(name)
        declared = {name: instrument.parts[name] for name in ends}
        return problem.with_model(stretched(problem.model, (low, high), terms, declared))


def as_experiment(given: Problem | Experiment, initial_guess: Any = None, **keywords: Any) -> Experiment:
    """From the arguments of a front. Those that were given replace an experiment's own."""
    if not isinstance(given, Experiment):
        return Experiment(given, initial_guess, **keywords)
    changes = {
        name: value for name, value in (keywords | {"initial_guess": initial_guess}).items() if value is not None
    }
    if isinstance(changes.get("unknown"), str) and changes["unknown"] == "triangles":
        del changes["unknown"]
    return replace(given, **changes) if changes else given
