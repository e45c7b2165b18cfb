"""Checkpoints of the time loop in formats 1 to 3, as today's. No other module knows their layout."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...mras.filter import DataTerms
from ...mras.law import Law
from ...mras.loop import TimeLoop
from ...mras.published import PublishedLaw
from ...mras.robust.law import RobustLaw
from ...mras.robust.window import LevelSearch
from ...mras.samples import Samples


def current_checkpoint(stored: Mapping[str, Any], loop: TimeLoop) -> Mapping[str, Any]:
    """Earlier formats have the law's state under "memory". Their factorisations, under "scheme", are made anew."""
    if "memory" not in stored:
        return stored
    state = dict(stored["memory"])
    kind = PublishedLaw if "filtered_z" in state else RobustLaw if "belief" in state else None
    counts = {"frames": stored["frames"], "amplitude": stored["amplitude"]}
    if kind is None:
        return counts | {"state": state}
    if not isinstance(loop.law, kind) or len(state["u"]) != loop.problem.space.size:
        raise InputError("the checkpoint comes from another mesh, order or law; use the settings that made it")
    samples = Samples()
    samples.add(state["t"], np.where(np.isnan(state["z"]), state["u"], state["z"]), state["q"])
    state = _published(state, loop, stored["frames"]) if kind is PublishedLaw else _robust(state)
    return counts | {"state": state, "samples": samples.checkpoint(), "tested": abs(state["q"]).max(keepdims=True)}


def resumed_law(law: Law, stored: Mapping[str, Any]) -> Law:
    """The law for a run whose settings are stored. Earlier formats fixed numbers where the data now decide."""
    if not isinstance(law, PublishedLaw) or stored.get("name") != law.name or "gain" in stored:
        return law
    names = "smoothing_time", "smoothing_length", "linearisation_point"
    fixed = {name: stored[name] for name in names if getattr(law, name) is None}
    return replace(law, **fixed)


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
