"""The warnings and the remarks of a summary that need no further fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..inverse.experiment import Experiment
from ..inverse.point import Point
from ..inverse.poles import find_pole
from ..inverse.systematic import MissingTerm
from ..inverse.verification import may_shorten
from ..mras.estimates import Estimates
from .summary import LEAST_EXPLAINED, MOST_SYSTEMATIC, undetermined

NOTICEABLE = 0.025  # of the signal: a residual that is smaller is only remarked on
NOTICEABLE_IF_LINEAR = 0.05  # since linear elements leave 2.6 % by themselves on a spot that is five triangles wide
BEYOND_CHANCE = 4.0  # error bars
TERMS = {
    "loss": "a decay",
    "ambient": "a decay towards an ambient level, or a source",
    "growth": "growth",
    "capacity": "growth towards a capacity",
    "velocity": "advection (or a drift of the sample)",
}
INEXACT = (
    "the model is taken to be only roughly right. Its unknowns are those that predict each next frame best, and a "
    "diffusivity also stands for whatever cannot be foreseen; judge it by --hold-out"
)


def noticeable(experiment: Experiment) -> float:
    """The share of the signal that a residual must have, if it is to be more than the mesh's error."""
    return NOTICEABLE_IF_LINEAR if experiment.problem.space.order == 1 else NOTICEABLE


def on_missing_term(missing: MissingTerm, experiment: Experiment, cure: str) -> tuple[list[str], list[str]]:
    """The warnings and the remarks that the linear test alone gives."""
    if missing.name not in TERMS:
        return [], []
    if missing.effect < noticeable(experiment):
        trace = f"the residual has a trace of {TERMS[missing.name]}, {missing.effect:.1%} of the frames' variation"
        return [], [f"{trace}. A coarse mesh or a low --order can cause as much"]
    guess = f"It looks like {TERMS[missing.name]}, but so can other causes"
    return [f"the residual is not noise, so the estimates are biased. {guess}; {cure}"], []


def on_poor_fit(keys: Mapping[str, Any], missing: MissingTerm) -> Iterator[str]:
    """Warnings, if the cause is not known. The `keys` are the summary's."""
    if keys["odd_time"] is not None:
        yield f"the model does not explain the frame at t = {keys['odd_time']:g}; check it, or leave it out"
    elif keys["systematic"] > MOST_SYSTEMATIC:
        yield (
            f"the model does not explain the frames well: {keys['systematic']:.0%} of their variation is left over "
            "and is not noise. Check the model, source, boundary and times, and look for stuck pixels or sensors"
        )
    elif keys["explained"] < LEAST_EXPLAINED:
        yield (
            f"the model does not explain the frames well: {1 - keys['explained']:.0%} of their variation is left "
            "over, and changes from frame to frame like noise. There may be no signal, the frames may be out of "
            "order, or the first may be unlike the rest, as one before a bleach is (skip it with --frames 1:)"
        )
    if missing.name == "wall":
        yield (
            f"the no-flux boundary seems to lie {abs(missing.shift):.2g} further "
            f"{'out' if missing.shift > 0 else 'in'} than the mesh ends, so the estimates are biased. Say where "
            "it is with --domain or --mesh, or let the frames supply the boundary values"
        )


def on_boundary_gap(gap: tuple[float, float] | None) -> Iterator[str]:
    """A warning, if the boundary values are a poor guess between two frames."""
    if gap:
        yield (
            f"the boundary values change much from t = {gap[0]:g} to {gap[1]:g} with no frame in between. That can "
            "bias the estimates and pass for a missing term. Keep only frames that follow closely (--frames), or give "
            "--boundary or --boundary-values"
        )


def on_pole(point: Point) -> Iterator[str]:
    """A warning on a run that cannot be trusted."""
    if pole := find_pole(point.run.trajectory.dynamics, point.run.states, float(point.data.times[-1])):
        yield f"neither the estimates nor their error bars hold, because {pole}"


def on_model(point: Point) -> Iterator[str]:
    """That, and one on the time steps of a batch fit."""
    yield from on_pole(point)
    if point.cost.model.order == 2 and not may_shorten(point.cost.model):
        yield "no time step was short enough, so the estimates may be biased; is the source smooth in time?"


def on_bounds(point: Point) -> Iterator[str]:
    """Warnings on the unknowns that lie on one."""
    is_held = abs(point.parameters.bounds - point.x).min(axis=0) < 1e-4 * point.sizes
    for block in point.parameters.coefficients:
        if is_held[point.parameters.slices[block.name]].mean() > 0.5:
            yield f"{block.name} lies on one of its bounds, where its error bar means little"


def on_estimates(
    keys: Mapping[str, Any], experiment: Experiment, estimates: Estimates, is_exact: bool
) -> Iterator[str]:
    """Warnings on what the data do not determine. In an inexact model, a diffusivity only blurs."""
    blurring = () if is_exact else experiment.observation.problem.model.k_uses
    first, groups = experiment.admissible.names[0], experiment.admissible.groups[0]
    if first not in blurring and not keys["determined"]:
        if len(groups.labels) > 1:
            yield f"the frames determine {first} nowhere; try fewer unknowns (--uniform, or a larger --h)"
        else:
            yield f"the frames do not determine {first}: it may be off by half of its value, or more"
    for name in undetermined(experiment, estimates):
        if name not in blurring:
            yield f"the frames do not determine {name}; fix it with --set, or leave it out"
    for one, other, correlation in keys["confounded"]:
        yield (
            f"the frames can hardly tell {one} from {other} (their errors have the correlation {correlation:+.3f}); "
            "fix one with --set if you know it"
        )
    is_lag_relative = len(experiment.observation.boundary_nodes)
    for name in estimates.keys() & (["loss", "fading"] if is_lag_relative else ["loss", "fading", "lag"]):
        if isinstance(value := estimates[name].value, float) and value < -BEYOND_CHANCE * estimates[name].sd:
            yield (
                f"{name} comes out below zero. Unless you expect that, it stands for something that the model lacks, "
                "and the other estimates may be far off"
            )


def remarks_on(experiment: Experiment, missing: MissingTerm, start: float) -> Iterator[str]:
    """What is worth knowing, but may well be as the user means it. `start` is the first time."""
    observation = experiment.observation
    if missing.name == "diffusivity":
        yield "another diffusivity than the one given would fit the frames better; check it, or estimate it too"
    if observation.sensors and observation.sensors.offsets and observation.is_on_boundary.any():
        yield "the offsets are relative to the sensors that supply the boundary values, whose own cannot be found"
    if start and not np.isnan(experiment.known_state).all():
        yield f"the initial state is taken to be that at t = {start:g}, the first time of the data"
