"""What a run leaves behind: result.npz."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...assembly.field import Field
from ...assembly.space import Space
from ...errors import InputError
from ...forecasting.forecast import Forecast, forecast
from ...forecasting.places import Places
from ...inverse.outlook import Outlook
from ...mesh.mesh import Mesh
from ...mesh.storage import mesh_to_arrays
from ...mras.estimates import Estimate, Estimates
from ...notebook import picture, png, table
from ..files import RESULT, PathName
from .archive import read_result, write_archive
from .description import aligned, describe
from .experiment import restated
from .migrations import current_outlook
from .plain import to_json


@dataclass(eq=False, repr=False)
class Result:
    """An estimate with its settings and history. docs/results.md lists the keys.

    Attributes
    ----------
    parameter, state : Fields. The parameter carries its determinacy.
    settings, summary : what was asked for, and what came out, as plain JSON values
    history : curves, each of shape (k,), against "time" or, for a batch fit, "step"
    snapshots : fields at a few of those times or steps, each of shape (s, ...)
    true_parameter : (m,) the triangle means of the truth, where it is known
    estimates : the value and the standard deviation of each unknown, by name. `parameter` is the first.
    evidence : for a recording, the "data" and the "model" at a few values of "time", a row for each; for
        sensors also their "positions" and "names"
    outlook, stated : what a forecast starts from, and what was said of the experiment, both as they are stored
    predicted, later : the Forecast that `identify` was asked for, and the frames that were held out at its times
    """

    parameter: Field
    state: Field
    settings: dict[str, Any]
    summary: dict[str, Any]
    history: dict[str, Array] = field(default_factory=dict)
    snapshots: dict[str, Array] = field(default_factory=dict)
    true_parameter: Array | None = None
    estimates: Estimates = field(default_factory=Estimates)
    evidence: dict[str, Array] = field(default_factory=dict)
    outlook: dict[str, Any] = field(default_factory=dict)
    stated: dict[str, Any] = field(default_factory=dict)
    predicted: Forecast | None = None
    later: Array | None = None
    known_places: Places | None = None

    def __post_init__(self) -> None:
        if not self.estimates:  # as in format 1, which had one unknown and no error bars
            no_sd = Field(self.parameter.space, np.nan * self.parameter.values)
            is_number = "parameter" in self.summary
            self.estimates["q"] = (
                Estimate(self.summary["parameter"], np.nan) if is_number else Estimate(self.parameter, no_sd)
            )
        self.estimates.correlations = self.summary.get("correlations", self.estimates.correlations)

    def __getstate__(self) -> dict[str, Any]:
        """A user's functions may not be picklable."""
        return vars(self) | {"known_places": None}

    def __repr__(self) -> str:
        return f"Result({self.summary})"

    def __str__(self) -> str:
        return aligned(self.description())

    def _repr_html_(self) -> str:
        """In a notebook: the summary, and each field beside its standard deviation."""
        length = self.settings.get("units", {}).get("length")
        y_down = self.settings.get("y_down", False)
        pictures = (
            picture(png(estimate.painters(name, length, y_down)), f"the field of {name}")
            for name, estimate in self.estimates.items()
            if isinstance(estimate.value, Field)
        )
        return table(self.description()) + "".join(pictures)

    def derived(self, function: Callable[..., Any]) -> Estimate:
        """The value and the standard deviation of a function whose arguments name numbers that were estimated."""
        return self.estimates.derived(function)

    def forecast(self, times: Any, *, source: Any = None, boundary_values: Any = None, **functions: Any) -> Forecast:
        """What the instrument will read at later times, as `value, sd`, laid out like the data.

        Parameters
        ----------
        source, boundary_values : those of the future, as for Problem. The latter may also be laid out like the data,
            whose border or outer sensors then supply them. By default both go on as they were.
        functions : for a result that was loaded, your own model, boundary, instrument, initial_state or sensors again
        """
        if self.known_places is None or functions:
            inputs = {"source": source, "boundary_values": boundary_values}
            self.places({name: one for name, one in inputs.items() if one is not None}, **functions)
        return forecast(self.starting_point(), self.places(), times, source, boundary_values)

    def starting_point(self) -> Outlook:
        """That of a forecast."""
        return current_outlook(self.outlook, self.places().observation)

    def places(self, spare: dict[str, Any] | None = None, **functions: Any) -> Places:
        """Where the data are, and the experiment that is seen there. A `spare` function serves if one is lacking."""
        if not self.outlook:
            raise InputError(
                "this result cannot forecast, since it comes from a benchmark, steady states, an earlier release or a "
                "run that diverged; fit the recording again, or use Estimator.forecast"
            )
        if self.known_places is None or functions:
            self.known_places = restated(self.stated, self.mesh, current_outlook(self.outlook), functions, spare or {})
        return self.known_places

    def description(self) -> list[tuple[str, str]]:
        """The summary in words, as the command line prints it: pairs of a name and a text."""
        return list(describe(self.summary, self.settings, self.state.space, self.estimates))

    @property
    def mesh(self) -> Mesh:
        """The mesh of both fields."""
        return self.parameter.mesh

    @cached_property
    def clock(self) -> str:
        """What the history runs along: "time" or "step"."""
        return "time" if "time" in self.history else "step"

    def save(self, path: PathName) -> None:
        """Write a .npz file that plain numpy.load opens."""
        geometry = {**mesh_to_arrays(self.mesh), "order": self.state.space.order, "species": self.state.space.species}
        values = {"parameter": self.parameter.values, "determinacy": self.parameter.determinacy}
        values |= {"state": self.state.values, "true_parameter": self.true_parameter}
        estimates = {name: _to_arrays(estimate) for name, estimate in self.estimates.items()}
        values |= {"parameter_sd": next(iter(estimates.values()))["sd"] + np.zeros(len(self.mesh.areas))}
        text = {"settings": to_json(self.settings), "summary": to_json(self.summary)}
        named = {
            "estimates": estimates,
            "evidence": self.evidence,
            "history": self.history,
            "snapshots": self.snapshots,
            "outlook": self.outlook,
            "stated": self.stated,
        }
        write_archive(path, {**geometry, **values, **text, **named})

    @classmethod
    def load(cls, path: PathName) -> "Result":
        """Read a result.npz, or the one in a folder."""
        path = Path(path, RESULT) if Path(path).is_dir() else path
        stored, fields = read_result(path)
        parameter, state = fields["parameter"], fields["state"]
        text = stored["settings"], stored["summary"]
        history = stored.get("history", {}), stored.get("snapshots", {})
        estimates = Estimates(
            {name: _from_arrays(parameter.space, one) for name, one in stored.get("estimates", {}).items()}
        )
        truth, evidence = stored.get("true_parameter"), stored.get("evidence", {})
        outlook = stored.get("outlook", {})
        return cls(parameter, state, *text, *history, truth, estimates, evidence, outlook, stored.get("stated", {}))


def _to_arrays(estimate: Estimate) -> dict[str, Any]:
    value, sd = estimate
    if isinstance(value, Field):
        return {"value": value.values, "sd": sd.values, "determinacy": value.determinacy}
    return {"value": value, "sd": sd}


def _from_arrays(space: Space, stored: dict[str, Any]) -> Estimate:
    if np.ndim(stored["value"]):
        return Estimate(Field(space, stored["value"], stored.get("determinacy")), Field(space, stored["sd"]))
    return Estimate(stored["value"], stored["sd"])
