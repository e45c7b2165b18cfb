"""A typical value of each unknown, whatever the units: one at which it has a visible effect.

With the domain's side L, the duration T and the state's amplitude U, each term has a number without a dimension, such
as k T / L² or r T / U. The typical value of an unknown changes one of those by 1.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..mesh.mesh import AXES
from ..problems.linearity import is_linear
from ..problems.terms import Term
from ..problems.walls import NORMAL
from .data import Data

TRIED = 10.0 ** np.arange(-30, 30.1, 0.25)
SAMPLES = 12  # of the place and the state
MOMENTS = 0.03, 0.3, 0.9  # of the duration


@np.errstate(all="ignore")
def typical_values(data: Data, times: Array) -> dict[str, float]:
    """By name. Terms that depend on t are tried at some of the `times`."""
    experiment, side, duration = data.experiment, data.experiment.problem.mesh.side, np.ptp(data.times) or 1.0
    terms, parts = list(_terms(data)), experiment.observation.instrument.parts
    interval = float(np.median(np.diff(data.times))) if len(data.times) > 1 else 1.0
    of_parts = {"dark": data.span, "offset": data.span, "drift": data.span / duration, "fading": 1 / len(data.times)}
    of_parts |= {"lag": 2 * interval, "clock": 2 * interval, "place": side / 20}
    scales = {name: of_parts.get(name.split("_")[0], 1.0) for name in experiment.unknowns if name in parts}

    # Until it has its own value, a factor of a term is absent. Any other positive unknown is as large as the state.
    arguments = _samples(data)
    for name, declared in experiment.unknowns.items():
        is_factor = all(
            is_linear(term, [name], arguments | dict.fromkeys(experiment.unknowns, 1.0))
            for term, *_ in terms
            if name in term.uses
        )
        arguments[name] = data.observation.guesses.get(name, 0.0) if name in parts else 0.0
        if declared.positive and not is_factor or name in experiment.problem.in_storage:
            arguments[name] = 1.0 if name in experiment.problem.in_storage else max(map(abs, data.state_range)) or 1.0
        if isinstance(declared.guess, float | int) and not is_factor:
            arguments[name] = declared.guess
    names = [name for name in experiment.unknowns if name not in parts]
    names.sort(key=lambda name: name not in experiment.problem.model.storage_uses)
    moments = np.unique(np.r_[data.times[0] + duration * np.array(MOMENTS), times[:8]])
    for name in 2 * names:
        if name in scales and name in experiment.problem.model.storage_uses:
            continue  # the diffusivity has been chosen to suit it
        effects = _effects(data, terms, arguments, name, moments, experiment.unknowns[name].positive)
        distances = np.nan_to_num(abs(np.log(effects)), nan=np.inf, posinf=np.inf)
        low, high = experiment.unknowns[name].limits()
        if np.isfinite(distances).any():
            scales[name] = min(_crossing(effects, int(np.argmax(distances < distances.min() + 0.1))), high - low)
            if not (isinstance(experiment.unknowns[name].guess, float | int) and arguments[name]):
                arguments[name] = float(np.clip(scales[name], low, high))
    return {name: scales.get(name, 1.0) for name in experiment.unknowns}


def _crossing(effects: Array, nearest: int) -> float:
    """The value whose effect is 1, as far as the neighbours of the nearest one show it."""
    around = slice(max(nearest - 1, 0), nearest + 2)
    logarithms, order = np.log(effects[around]), np.argsort(effects[around])
    if not np.isfinite(logarithms).all() or not logarithms.min() < 0 < logarithms.max():
        return float(TRIED[nearest])
    return float(np.exp(np.interp(0, logarithms[order], np.log(TRIED[around])[order])))


def _effects(
    data: Data,
    terms: list[tuple[Term, float, bool]],
    arguments: Mapping[str, Any],
    name: str,
    times: Array,
    halved: bool,
) -> Array:
    """For each value that is tried, the largest change that it makes, from its half or from 0."""
    storages, largest = data.experiment.problem.model.storage_terms, np.zeros(len(TRIED))
    in_storage = bool(storages) and name in storages[0].uses

    def number(term: Term, factor: float, is_rate: bool, values: Array, t: float) -> Any:
        own = {**arguments, name: values[:, None], "t": t}
        return factor * term(own) / (storages[0](own) if storages and is_rate else 1.0)

    for term, factor, is_rate in terms:
        if name in term.uses or in_storage and is_rate:
            for t in times.tolist() if "t" in term.uses else times[:1].tolist():
                before = TRIED / 2 if halved or in_storage else 0 * TRIED
                change = number(term, factor, is_rate, TRIED, t) - number(term, factor, is_rate, before, t)
                change = np.broadcast_to(change, (len(TRIED), SAMPLES))
                largest = np.fmax(largest, np.sqrt(np.mean(np.nan_to_num(change**2), axis=1)) * (2 if halved else 1))
    return largest


def _terms(data: Data) -> Iterator[tuple[Term, float, bool]]:
    """Each term, the factor that takes its dimension away, and whether it is to be divided by the storage too."""
    problem, experiment = data.observation.problem, data.experiment
    L, T, U = problem.mesh.side, data.duration, data.amplitude
    model = problem.model
    yield from ((term, T / L**2, True) for term in model.k_terms)
    yield from ((term, 1.0, False) for term in model.tensor)
    yield from ((term, T / L, True) for axis in model.v_terms for term in axis)
    yield from ((term, T / U, True) for term in [*model.r_terms, *problem.g_terms])
    for wall in problem.walls:
        depth = problem.mesh.volumes[problem.mesh.near].sum() / wall.forms.weights.sum()
        yield wall.flux, T / U / depth, True
        if wall.capacity:
            yield wall.capacity, 1 / depth, True
    if source := abs(problem.source_vectors(float(data.times.mean()))[-1]).sum():
        yield Term.constant(source / problem.mesh.volumes.sum()), T / U, True
    yield from ((term, 1 / U, False) for term in [*experiment.initial_terms, *problem.dirichlet.terms.values()])
    yield from (
        (term, 1 / data.span, False)
        for term in data.observation.channels.values()
        if not term.uses & problem.in_equation - set(model.species)
    )


def _samples(data: Data) -> dict[str, Any]:
    """Places and states, (SAMPLES,) each, and the values of what is known."""
    problem = data.observation.problem
    centres = problem.mesh.centres[problem.mesh.near]
    points = centres[np.linspace(0, len(centres) - 1, SAMPLES).astype(int)]
    states = np.roll(np.linspace(*data.state_range, SAMPLES + 2)[1:-1], SAMPLES // 3)  # 0**m would jump at m = 0
    found: dict[str, Any] = {**data.observation.guesses, "u": states, "t": float(data.times[0])}
    found |= {name: np.roll(states, 5 * number) for number, name in enumerate(problem.model.species)}
    return found | dict(zip(AXES, points.T, strict=False)) | dict.fromkeys(NORMAL, -1.0)
