"""Small faults of an experiment, each as a further column of J. They need one linear run, and no new model.

A fault of the equation is a load in the tangent run. A fault of the instrument is a change of the readings, which also
runs through the model where the readings give its initial condition or its boundary values.
"""

from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial

import numpy as np

from ..arrays import Array
from ..assembly.sampling import OVERHANG
from ..instruments.curve import find_leap
from ..instruments.instrument import ILLUMINATION
from ..mesh.mesh import AXES
from .forward import Inputs
from .point import Point
from .schur import ITERATIONS, LARGE, Schur

SMALL = 1e-5  # the relative step of a difference
AT_A_TIME = 12  # columns


class Perturbations:
    """At a minimum. A column is whitened, and shaped like the residual."""

    def __init__(self, point: Point) -> None:
        self._point, self._run, self._data = point, point.run, point.data
        self._problem = point.cost.model.grid.problem
        self._found: dict[str, Array] = {}

    @cached_property
    def gap(self) -> tuple[float, float] | None:
        """The times of two frames between which the Dirichlet values that the data give make most of their change."""
        data = self._data
        if not self._run.model.has_boundary_data or data.experiment.steady:
            return None
        means = np.nansum(data.z, axis=0) / data.kept.sum(axis=0).clip(1)
        return find_leap(
            data.times, data.dirichlet.table[:, 0], np.nansum((data.z - means) ** 2) / data.kept.any(axis=0).sum()
        )

    def schur(self, names: Iterable[str], iterations: int = ITERATIONS) -> Schur:
        """For these columns."""
        columns = self.columns(names)
        names, C = list(columns), np.empty((len(columns), self._data.frames.size))
        for row, name in zip(C, names, strict=True):
            row[:] = columns.pop(name).ravel()
        return Schur(self._point, names, C, iterations)

    @np.errstate(all="ignore")
    def columns(self, names: Iterable[str]) -> dict[str, Array]:
        """By name."""
        names = list(dict.fromkeys(names))
        found, most = dict(self._found), max(LARGE // self._data.frames.size, 1)
        new, count = [name for name in names if name not in found], min(AT_A_TIME, most)
        for first in range(0, len(new), count):
            some = new[first : first + count]
            found.update(zip(some, np.ascontiguousarray(np.moveaxis(self._columns(some), 2, 0)), strict=True))
        self._found = found if most > 1 else {}
        return {name: found[name] for name in names}

    def _columns(self, names: list[str]) -> Array:
        run, data, model = self._run, self._data, self._run.model
        changes = np.zeros((*data.frames.shape, len(names)))
        for column, name in enumerate(names):
            changes[..., column] = self._misreading(name)
        states: Array = np.zeros(())
        boundary: Array = np.zeros(())
        if model.has_boundary_data:
            table = np.arange(changes.shape[1]).reshape(data.observation.shape)
            entries = table[: data.dirichlet.kept.shape[1], data.dirichlet.places].ravel()
            boundary = -changes[:, entries] / run.slope.gains[:, entries, None]
        if model.from_data.any() and changes[model.restarts].any():
            states = -np.array([run.as_states(changes[frame], frame) for frame in model.restarts])
        sources = {column: self._loads[name] for column, name in enumerate(names) if name in self._loads}
        changes += run.tangent(Inputs({}, states, boundary), len(names), loads=sources)[0]
        return np.nan_to_num(self._point.cost.weights.whiten(changes), copy=False)

    @cached_property
    def _loads(self) -> dict[str, Callable[[slice], Array]]:
        """For a fault of the equation, its loads (stages, size). All but the last five act on the first species."""
        problem, trajectory, mesh = self._problem, self._run.trajectory, self._problem.mesh
        forms, gradients = problem.forms, problem.gradients
        is_first = problem.free & (np.arange(problem.space.size) < problem.scalar_forms.space.size)
        k = forms.spread(trajectory.dynamics.diffusivity(trajectory.frames[-1], float(self._data.times[-1])))
        middle, amplitude = np.mean(self._data.state_range), self._data.amplitude

        def term(
            matrix: Callable[[], Array], of_state: Callable[[Array], Array] = lambda u: u
        ) -> Callable[[slice], Array]:
            matrix = cache(matrix)
            return lambda stages: -(matrix() @ of_state(trajectory.stages[stages]).T).T * is_first

        found = {
            "loss": term(lambda: forms.mass),
            "source": term(lambda: forms.mass, lambda u: np.full(u.shape, -amplitude)),
            "crowding": term(lambda: forms.mass, lambda u: u * u / amplitude),
            "diffusivity": term(lambda: forms.stiffness_matrix(k)),
            "slope": term(lambda: forms.stiffness_matrix(k), lambda u: (u - middle) ** 2 / amplitude),
            "xx": term(lambda: gradients.stiffness_matrix(np.array([k, -k, 0 * k]))),
            "xy": term(lambda: gradients.stiffness_matrix(np.array([0 * k, 0 * k, k]))),
        }
        for axis, letter in enumerate(AXES[: mesh.dimension]):
            flow = np.eye(mesh.dimension)[axis][:, None, None] + 0 * k
            found[f"velocity_{letter}"] = term(partial(gradients.advection_matrix, flow))
            place = problem.space.tiled(
                np.clip((mesh.centres - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0), 0, 1)[:, axis]
            )
            for waves in 1, 2, 3:
                found[f"varying_{letter}{waves}"] = term(
                    partial(forms.stiffness_matrix, k * np.cos(waves * np.pi * place))
                )
        found["length"] = lambda stages: trajectory.transports[stages] * problem.free
        found["clock"] = lambda stages: trajectory.rates[stages] * problem.free
        found["wall"] = partial(self._beyond_closed_sides, k)
        found["gap"] = self._between_frames
        found["film"] = self._behind_a_film
        return found

    def _misreading(self, name: str) -> Array | float:
        """The change (frames, entries) of the readings by an instrument's fault. A sensor's own is "kind:number"."""
        run, data, observation = self._run, self._data, self._data.observation
        kind, _, sensor = name.partition(":")
        h, (species, places) = run.readings, observation.shape
        if kind == "length":
            return self._if_longer()
        if kind in self._loads:
            return 0.0
        if kind.startswith("place"):
            change = self._if_moved(int(kind[-1]))
        elif kind in ILLUMINATION:
            scaled = (
                2
                * (observation.positions - observation.problem.mesh.bounds[0])
                / np.ptp(observation.problem.mesh.bounds, axis=0)
                - 1
            )
            change = h * np.tile(ILLUMINATION[kind](scaled[:, 0], scaled[:, :2][:, -1]), species)
        elif kind.startswith("response"):
            scaled = 2 * (h - h[data.kept].min()) / (np.ptp(h[data.kept]) or 1.0) - 1
            change = (scaled**2 - 1) * scaled ** (int(kind[-1]) - 1)
        else:
            elapsed = (data.times - data.when.origin)[:, None]
            change = {
                "offset": lambda: 1 + 0 * h,
                "gain": lambda: h,
                "drift": lambda: elapsed + 0 * h,
                "fading": lambda: -h * data.when.exposures[:, None],
                "lag": lambda: -np.gradient(h, elapsed[:, 0], axis=0),
                "immobile": lambda: h[0] - h,
                "slowing": lambda: elapsed * (h[0] - h) / elapsed.max(),
            }[kind]()
        return np.asarray(change * (np.arange(h.shape[1]) % places == int(sensor)) if sensor else change)

    def _if_longer(self) -> Array | float:
        """An amount grows with the body, and an outflow with its surface and less with its gradient."""
        observation = self._data.observation
        if (
            not observation.sensors
            or not (dimensions := observation.dimensions).any()
            and not len(observation.outflows)
        ):
            return 0.0
        powers = np.r_[dimensions, dimensions[observation.outflows] - 1]
        return (self._run.reading.shown(self._run.gathered * (1 + SMALL) ** powers) - self._run.readings) / SMALL

    def _if_moved(self, axis: int) -> Array:
        """For sensors that lie further along an axis, by the domain's side."""
        space, mesh, states = self._problem.scalar_forms.space, self._problem.mesh, self._run.states
        share = min(SMALL, 0.01 * mesh.areas.min() ** (1 / mesh.dimension) / mesh.side)
        shifted = space.evaluation_matrix(space.nodes + share * mesh.side * np.eye(mesh.dimension)[axis], OVERHANG)
        moved = (shifted @ states.reshape(-1, space.size).T).T.reshape(states.shape)
        return (self._run.reading(moved) - self._run.readings) / share

    def _beyond_closed_sides(self, k: Array, stages: slice) -> Array:
        """If a no-flux boundary lies further out by δ, then δ k ∂²u/∂n² flows out where the mesh ends."""
        problem, loads = self._problem, []
        for u in self._run.trajectory.stages[stages]:
            local = problem.space.gather(u)
            vectors = np.zeros((len(local) + 1, local.shape[1]))
            problem.closed.add_vectors(vectors, problem.closed.curvature(problem.forms.means(k) * local))
            loads.append(-problem.space.scatter(vectors) * problem.free)
        return np.array(loads)

    def _between_frames(self, stages: slice) -> Array:
        """At the share s of the `gap`, the Dirichlet values may be ahead by s (1 - s) of their change."""
        assert self.gap
        frames, schedule = np.searchsorted(self._data.times, self.gap), self._run.model.schedule
        s = np.interp(schedule.t[stages], self.gap, [0, 1])
        return np.outer(s * (1 - s), np.diff(self._run.states[frames], axis=0)[0] * ~self._problem.free)

    def _behind_a_film(self, stages: slice) -> Array:
        """On a line, a film that resists like the domain's length ℓ changes a Dirichlet value by -ℓ ∂u/∂n."""
        problem, states = self._problem, self._run.trajectory.stages[stages]
        space, mesh = problem.scalar_forms.space, problem.mesh
        ends, step = space.nodes[problem.fixed % space.size], SMALL * mesh.areas.min()
        inwards = space.evaluation_matrix(ends + step * np.sign(mesh.centres.mean() - ends)).toarray()
        by_species = states.reshape(len(states), -1, space.size)[:, problem.fixed // space.size]
        loads = np.zeros(states.shape)
        loads[:, problem.fixed] = mesh.side * ((by_species * inwards).sum(axis=2) - states[:, problem.fixed]) / step
        return loads
