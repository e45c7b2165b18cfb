"""A stored result keeps what was said of its experiment, so that it can forecast. A file cannot keep a function.

So a result asks for each one again, unless it came from file.py:name or from a setup, which can be run once more.
"""

import json
from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

import numpy as np

from ...errors import InputError
from ...forecasting.places import Places
from ...instruments.grid import PixelGrid
from ...instruments.sensors import Amount, Outflow, Sensors
from ...inverse.outlook import Outlook
from ...mesh.mesh import Mesh
from ...problems.dynamics import Dynamics
from ...problems.equations import Darcy
from ...problems.unknowns import Map, Number
from ...problems.walls import Bath, Flux, Open, Robin
from ..recording import Recording
from ..statement import Statement
from ..user_code import load_object, names_code
from .migrations import current_setup

Given = Mapping[str, Any]

RECORDS = {kind.__name__: kind for kind in (Number, Map, Flux, Robin, Open, Bath, Outflow, Amount)}
LACKING = {"kind": "function"}
SETUPS = "mras_fem.setups."  # a file may name no other module


def stated(statement: Statement, recording: Recording, places: Places, outlook: Outlook, first: bool) -> dict[str, Any]:
    """What `restated` needs. `first` says whether the initial condition holds unknowns."""
    said = {one.name: getattr(statement, one.name) for one in fields(statement)}
    said |= {"initial_guess": None, "unknown": "uniform", "fit": {}, "map": {}, "set": {}}
    for name, (kind, value) in statement.choices.items():
        flag = "set" if kind is None else "map" if kind is Map else "fit"
        said[flag][name] = value if _is_plain(value) else None
    if type(statement.model) is Darcy:
        said["model"] = "darcy"
    if not (first or callable(statement.initial_state) and statement.choices.keys() - set(outlook.names)):
        said["initial_state"] = None
    if sensors := recording.sensors:
        said |= {"sensors": dict(zip(sensors.names, sensors.places, strict=True)), "uncertain": sensors.uncertain}
    found: dict[str, Any] = {"words": json.dumps({name: _encoded(value) for name, value in said.items()})}
    found |= {"span": vars(recording).get("span"), "check": _check(places, outlook)}
    if recording.grid:
        found |= dict(zip("xyz", recording.grid.axes, strict=False)) | {"picture": places.picture}
    return found


def restated(stored: Mapping[str, Any], mesh: Mesh, outlook: Outlook, given: Given, spare: Given) -> Places:
    """The places of the data, with the experiment in them. `given` holds the functions that the user gives again.

    A `spare` one serves only where the result lacks its own.
    """
    words = json.loads(stored["words"])
    for name in given.keys() - words.keys():
        raise InputError(
            f"a forecast takes no {name}; it takes source and boundary_values, and the functions of the fit"
        )
    given = {name: one for name, one in spare.items() if _lacks(words[name]) and not words["setup"]} | dict(given)
    lacking = [name for name, value in words.items() if _lacks(value) and name not in given]
    said = {name: _decoded(value) for name, value in words.items()} | dict(given)
    sensors, uncertain = said.pop("sensors", None), said.pop("uncertain", {})
    if "sensors" in lacking:
        raise _asking(["sensors"])
    recording = _recording(stored, mesh, outlook, sensors, uncertain)
    if lacking and said["setup"]:
        own = _run_setup(recording, *current_setup(*said["setup"]))
        said |= {name: own[name] for name in lacking if name in own}
        lacking = [name for name in lacking if name not in own]
    if lacking:
        raise _asking(lacking)
    experiment = Statement(**said).experiment(recording, mesh)
    places = Places(experiment, recording.grid, stored.get("picture"), vertices=not (recording.grid or sensors))
    if not set(outlook.names) >= places.observation.problem.unknowns.keys() or not (
        "source" in given or np.allclose(_check(places, outlook), stored["check"], rtol=1e-6, atol=0)
    ):
        raise InputError("the equation is not the one that was fitted; give its functions as they were then")
    return places


def setup_reference(setup: Any, given: Any) -> str | None:
    """How a stored result finds a setup again, if it can."""
    if names_code(given):
        return str(given)
    module = getattr(setup, "__module__", "")
    return f"{module}:{setup.__name__}" if module.startswith(SETUPS) else None


def _run_setup(recording: Recording, reference: str, known: dict[str, Any]) -> dict[str, Any]:
    module, _, name = reference.partition(":")
    setup = getattr(import_module(module), name) if module.startswith(SETUPS) else load_object(reference)
    return dict(setup(lambda **_: recording, **known))


def _asking(names: list[str]) -> InputError:
    example = ", ".join(f"{name}=..." for name in names)
    return InputError(
        f"a stored result cannot keep your {' and '.join(names)}; give it again, as forecast(times, {example})"
    )


def _recording(stored: Mapping[str, Any], mesh: Mesh, outlook: Outlook, sensors: Any, uncertain: Any) -> Recording:
    """As much of it as an experiment is made from."""
    if sensors:
        sensors = sensors if isinstance(sensors, Sensors) else Sensors(sensors)
        sensors.uncertain = sensors.uncertain or uncertain
        recording = Recording(outlook.frames[:, : len(sensors)], outlook.times, sensors=sensors)
    else:
        grid = PixelGrid(stored["x"], stored["y"], z=stored.get("z")) if "x" in stored else None
        recording = Recording(lambda: (), outlook.times, grid, None if grid else mesh)
    if stored.get("span") is not None:
        recording.span = tuple(stored["span"])
    return recording


@np.errstate(all="ignore")
def _check(places: Places, outlook: Outlook) -> Any:
    """Two numbers that change with the equation."""
    problem = places.observation.problem
    dynamics = Dynamics(problem, dict(zip(outlook.names, outlook.values, strict=True)))
    u = outlook.last_state * (1.1 + np.cos(np.arange(problem.space.size)) / 10)
    return np.linalg.norm([dynamics.load(u, outlook.times[-1]), dynamics.mass @ u], axis=1)


def _is_plain(value: Any) -> bool:
    return not _lacks(_encoded(value))


def _lacks(encoded: Any) -> bool:
    if isinstance(encoded, dict):
        return encoded == LACKING or any(map(_lacks, encoded.values()))
    return isinstance(encoded, list) and any(map(_lacks, encoded))


def _encoded(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return {"kind": "array", "entries": value.tolist()} if value.ndim else value.item()
    if isinstance(value, tuple | list | set):
        return [_encoded(part) for part in value]
    if isinstance(value, Mapping):
        return {"kind": "dict", "entries": {str(name): _encoded(part) for name, part in value.items()}}
    if RECORDS.get(kind := type(value).__name__) is type(value):
        return {"kind": kind, "entries": {one.name: _encoded(getattr(value, one.name)) for one in fields(value)}}
    return str(value) if hasattr(value, "__fspath__") else LACKING


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    if _lacks(value):
        return None
    if value["kind"] == "array":
        return np.array(value["entries"])
    entries = {name: _decoded(part) for name, part in value["entries"].items()}
    return entries if value["kind"] == "dict" else RECORDS[value["kind"]](**entries)
