"""What formats 1 to 4 have stored, as today's. No other module knows their layout."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...instruments.observation import Observation
from ...instruments.parts import offset_names
from ...inverse.checkpoint import MISMATCH
from ...inverse.experiment import Experiment
from ...inverse.online import OnlineFit
from ...inverse.outlook import Outlook
from ...mras.filter import DataTerms
from ...mras.law import Law
from ...mras.loop import TimeLoop
from ...mras.published import PublishedLaw
from ...mras.robust.law import RobustLaw
from ...mras.robust.window import LevelSearch
from ...mras.samples import Samples


def earlier_estimate(stored: Mapping[str, Any], experiment: Experiment) -> dict[str, Array] | None:
    """The values (cells,) by name, if this is an earlier checkpoint of least squares. It belongs to another cost."""
    memory, names = _of_online_fit(stored), list(experiment.unknowns)
    if memory:
        rows = memory["findings"]["values"]
    elif "position" in stored:  # format 2 had logarithms, and other unknowns in units that it did not keep
        pairs = zip(names, stored["position"]["point"]["theta"], strict=False)
        return {name: np.exp(row) for name, row in pairs if experiment.is_positive(name)}
    elif "steps" in stored and "x" not in stored:
        rows = stored["values"] if "values" in stored else stored["q"][None]
    else:
        return None
    if rows.shape[1] != experiment.problem.parameter_space.size:
        raise InputError(MISMATCH)
    return dict(zip(names, rows, strict=False))


def current_checkpoint(stored: Mapping[str, Any], loop: TimeLoop | OnlineFit) -> Mapping[str, Any]:
    """That of an Estimator. Formats 1 to 3 have the law's state under "memory"."""
    if memory := _of_online_fit(stored):
        if not isinstance(loop, OnlineFit):
            raise InputError(MISMATCH)
        estimate = {"values": memory["findings"]["values"], "sds": memory["findings"]["sds"], "u": memory["u"]}
        last = {"times": np.array([memory["t"]]), "pending": memory["z"][None]}
        return last | {"frames": stored["frames"], "origin": 0.0, "estimate": estimate}
    if "memory" not in stored or not isinstance(loop, TimeLoop):
        return stored
    state = dict(stored["memory"])
    kind = PublishedLaw if "filtered_z" in state else RobustLaw
    counts = {"frames": stored["frames"], "amplitude": stored["amplitude"]}
    if not isinstance(loop.law, kind) or len(state["u"]) != loop.problem.space.size:
        raise InputError(MISMATCH)
    samples = Samples()
    samples.add(state["t"], np.where(np.isnan(state["z"]), state["u"], state["z"]), state["q"])
    state = _published(state, loop, stored["frames"]) if kind is PublishedLaw else _robust(state)
    return counts | {"state": state, "samples": samples.checkpoint(), "tested": abs(state["q"]).max(keepdims=True)}


def current_outlook(stored: Mapping[str, Any], observation: Observation | None = None) -> Outlook:
    """Earlier ones had a drift that is zero at t = 0. They held the offsets apart, which the `observation` names."""
    if "origin" in stored:
        return Outlook.from_arrays(stored)
    new = {name: value for name, value in stored.items() if name not in ("offsets", "doubts")} | {"origin": 0.0}
    named = offset_names(observation) if observation and stored["offsets"].size > 1 else {}
    cells = np.ones(stored["values"].shape[1])
    new["names"] = np.array([*stored["names"], *named.values()])
    new["values"] = np.vstack([stored["values"], stored["offsets"][list(named), None] * cells])
    if doubts := stored.get("doubts"):
        values = np.concatenate([doubts["values"], doubts["offsets"][:, list(named), None] * cells], axis=1)
        new["deviations"] = {"values": values, "states": doubts["states"], "spent": doubts["spent"]}
    return Outlook.from_arrays(new)


def current_setup(reference: str, known: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The faces of a flash used to be closed, as they are today if a decay is chosen."""
    return reference, {"chosen": ["loss"]} | known if reference.endswith("setups.flash:flash") else known


def resumed_law(law: Law, stored: Mapping[str, Any]) -> Law:
    """The law for a run whose settings are stored. Earlier formats fixed numbers where the data now decide."""
    if not isinstance(law, PublishedLaw) or stored.get("name") != law.name or "gain" in stored:
        return law
    names = "smoothing_time", "smoothing_length", "linearisation_point"
    fixed = {name: stored[name] for name in names if getattr(law, name) is None}
    return replace(law, **fixed)


def _of_online_fit(stored: Mapping[str, Any]) -> Mapping[str, Any] | None:
    memory = stored.get("memory") or stored.get("state") or {}
    return memory if "findings" in memory else None


def _published(old: Mapping[str, Any], loop: TimeLoop, frames: int) -> dict[str, Any]:
    """The filter held z, z_t and g. Now it holds the element vectors that they make."""
    law, problem, t, q = loop.law, loop.problem, old["t"], old["q"]
    assert isinstance(law, PublishedLaw)
    state = law.start(problem, t, old["z"], q, old["u"])
    terms = law.data_terms(problem, q, state.sigma, t, old["filtered_rate"], old["filtered_z"])
    offset = terms.offset + problem.source_vectors(t) - old["filtered_source"]
    terms = DataTerms(old["filtered_z"], offset, terms.slopes, old["adjoint"][None])
    filtered = replace(state.filter, terms=terms, frame=terms.z, frames=frames, elapsed=old["elapsed"])
    return asdict(replace(state, u=old["u"], filter=filtered))


def _robust(old: dict[str, Any]) -> dict[str, Any]:
    """There was one unknown, so its arrays get a first axis."""
    belief = dict(old.pop("belief"))
    belief["hessian"] = belief.pop("curvature")
    belief["scale"] = np.sqrt(np.mean(belief["average"] ** 2))
    learnt = {name: part if name == "windows" else np.atleast_2d(part) for name, part in belief.items()}
    del old["guessed"]
    return old | {"learnt": learnt, "search": asdict(LevelSearch())}
