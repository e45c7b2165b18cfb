"""From glimpses of a run to the four panels: the frame, the model, the estimate and the misfit."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..assembly.drawing import DETERMINED, along
from ..assembly.field import Field
from ..assembly.space import Space
from ..instruments.observation import Observation, SensorObservation
from ..numerals import with_error
from .panels import Curves, Image, Scene

PIXELS = 160  # along the longer side of an image, which is about what a panel has on the screen


class Glimpse(NamedTuple):
    """A run at one moment.

    Attributes
    ----------
    t, z : a frame, or the sensors' readings
    u, expected : the model's state then, and what it says that z should be
    estimates : a pair (value, sd) for each unknown
    step : of a batch fit, whose curves run along its steps and not along t
    """

    observation: Observation
    t: float
    z: Array
    u: Array
    expected: Array
    estimates: Mapping[str, tuple[Any, Any]]
    misfit: float
    step: int | None = None


class Raster:
    """Pixels over a mesh in the plane, and the matrix that evaluates a state of one species at them."""

    def __init__(self, space: Space) -> None:
        mesh, self.space = space.mesh, space
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        counts = np.maximum(PIXELS * (high - low) / (high - low).max(), PIXELS / 8).astype(int)
        counts[2:] = 1  # a body is shown by its middle slice
        axes = [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)]
        points = np.stack(np.meshgrid(*axes), axis=-1)
        triangles, coordinates = mesh.find(points.reshape(-1, mesh.dimension))
        self.extent = (low[0], high[0], low[1], high[1])
        self.inside = triangles.reshape(points.shape[:2]) >= 0
        self._triangles = triangles[triangles >= 0]
        self._basis = space.element.basis(coordinates[triangles >= 0])

    def of_state(self, values: Array) -> Array:
        """(size,) -> (rows, columns), for the first species."""
        return self._picture((self._basis * values[self.space.dofs.T[self._triangles]]).sum(axis=1))

    def of_map(self, values: Array) -> Array:
        """(m,) -> (rows, columns)."""
        return self._picture(values[self._triangles])

    def _picture(self, values: Array) -> Array:
        picture = np.full(self.inside.shape, np.nan)
        picture[self.inside] = values
        return picture


class Scenes:
    """Keeps the curves of a run, and makes a scene of its latest glimpse. `units` is as in a result's settings."""

    def __init__(self, units: Mapping[str, Any], y_down: bool) -> None:
        self._units, self._y_down = units, y_down
        self._misfits: dict[float, float] = {}
        self._numbers: dict[str, dict[float, tuple[float, float]]] = defaultdict(dict)
        self._raster: Raster | None = None

    def note(self, glimpse: Glimpse) -> None:
        """Add a point to each curve."""
        clock = glimpse.t if glimpse.step is None else glimpse.step
        self._glimpse, self._misfits[clock] = glimpse, glimpse.misfit
        for name, (value, sd) in glimpse.estimates.items():
            if not isinstance(value, Field):
                self._numbers[name][clock] = value, sd

    @np.errstate(all="ignore")
    def latest(self) -> Scene:
        """The scene of the last glimpse."""
        glimpse = self._glimpse
        unknowns = [name for name in glimpse.estimates if not name.startswith("offset_")]
        time = f"t = {glimpse.t:.4g} {self._units.get('time') or ''}".strip()
        clock = self._label("t", "time") if glimpse.step is None else "Gauss-Newton step"
        numbers = [
            f"{name} = {with_error(*glimpse.estimates[name])} {self._unit(name)}".strip()
            for name in self._numbers
            if name in unknowns
        ]
        maps = [name for name in unknowns if name not in self._numbers]
        when, misfits = np.array(list(self._misfits.items())).T
        line = when, np.where(misfits > 1e-15, misfits, np.nan), "C3.-" if len(when) < 50 else "C3-", ""
        panels = [
            *self._frame_and_model(time),
            self._map(maps[0]) if maps else self._course(next(iter(unknowns)), clock),
            Curves(f"misfit {glimpse.misfit:.3g}", clock, [line], logarithmic=bool(np.isfinite(line[1]).any())),
        ]
        title = ",   ".join([time if glimpse.step is None else f"step {glimpse.step}", *numbers])
        return Scene(title, panels, self._units.get("length"), self._y_down)

    def _frame_and_model(self, time: str) -> list[Image | Curves]:
        """Both have the frame's scale, so that they can be compared by eye."""
        observation = self._glimpse.observation
        z = self._glimpse.z
        u = self._glimpse.u
        space = observation.problem.space
        species = f" ({space.species[0]})" if space.copies > 1 else ""
        size = space.size // space.copies
        if isinstance(observation, SensorObservation):
            numbers = np.arange(len(z))
            lines = [(numbers, z, "ko", "reading"), (numbers, self._glimpse.expected, "C1x", "model")]
            model = self._state(f"model{species}", u[:size], _limits(u[:size]))
            return [Curves(f"readings at {time}", "sensor", lines), model]
        z = observation.as_fields(z[None])[0]
        limits = _limits(z[:size] if np.isfinite(z[:size]).any() else u[:size])
        return [self._state(f"frame{species} at {time}", z[:size], limits), self._state("model", u[:size], limits)]

    def _state(self, title: str, values: Array, limits: tuple[float, float]) -> Image | Curves:
        space = self._glimpse.observation.problem.scalar_forms.space
        if space.mesh.dimension == 1:
            return Curves(title, self._label("x", "length"), [(*along(space, values), "C1-", "")], limits=limits)
        raster = self._raster_for(space)
        return Image(title, raster.of_state(values), raster.inside & False, raster.extent, "inferno", limits)

    def _map(self, name: str) -> Image | Curves:
        value, sd = self._glimpse.estimates[name]
        known = np.asarray(value.determinacy) >= DETERMINED
        title = f"{name} {self._unit(name)}".strip() + ("" if known.all() else " (grey: undetermined)")
        limits = _limits(value.mesh.quantile(value.values, [0.01, 0.99], known if known.any() else None), 0.2)
        if value.mesh.dimension == 1:
            (x, y), shown = along(value.space, value.values), along(value.space, 1.0 * known)[1] > 0
            lines = [(x, y, "0.8", ""), (x, np.where(shown, y, np.nan), "C0-", "")]
            band = 2 * along(sd.space, np.minimum(sd.values, 1e30))[1]
            return Curves(title, self._label("x", "length"), lines, band, limits)
        raster = self._raster_for(self._glimpse.observation.problem.scalar_forms.space)
        return Image(title, raster.of_map(value.values), raster.of_map(known) == 0, raster.extent, "viridis", limits)

    def _course(self, name: str, clock: str) -> Curves:
        """The first values may be far off, and must not flatten the rest."""
        when, (values, sds) = np.array(list(self._numbers[name])), np.transpose(list(self._numbers[name].values()))
        limits = _limits(np.r_[values[len(when) // 3 :], values[-1] + 4 * sds[-1] * np.array([-1, 1])], 0.02)
        line = when, values, "C0.-" if len(when) < 50 else "C0-", ""
        return Curves(name + ("" if np.isnan(sds).all() else " ± 2 sd"), clock, [line], 2 * sds, limits)

    def _raster_for(self, space: Space) -> Raster:
        if not self._raster or self._raster.space is not space:  # a mesh that adapts changes during the run
            self._raster = Raster(space)
        return self._raster

    def _label(self, name: str, kind: str) -> str:
        return f"{name} ({self._units[kind]})" if self._units.get(kind) else name

    def _unit(self, name: str) -> str:
        return str(self._units.get("estimates", {}).get(name, ""))


def _limits(values: Array, least: float = 1e-6) -> tuple[float, float]:
    """A little beyond the finite values, and at least the share `least` of their size apart."""
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    middle = (finite.max() + finite.min()) / 2
    half = max(0.53 * np.ptp(finite), least / 2 * abs(finite).max()) or 1.0
    return float(middle - half), float(middle + half)
