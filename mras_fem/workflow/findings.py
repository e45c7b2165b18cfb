"""What came out of a recording, as the summary's numbers and warnings."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..assembly.drawing import DETERMINED
from ..assembly.field import Field
from ..instruments.observation import SensorObservation
from ..least_squares.quality import Review
from ..least_squares.unknowns import Unknowns
from ..mras.estimates import Estimate, Estimates
from ..problems.groups import Groups

NOTICEABLE = 0.025  # of the frames' variation: a missing term that changes them less is only remarked on
NOTICEABLE_IF_LINEAR = 0.05  # since linear elements leave 2.6 % by themselves on a spot that is five triangles wide
BEYOND_CHANCE = 4.0  # error bars
TERMS = {  # what each missing term is
    "loss": "a loss",
    "ambient": "a loss towards an ambient level, or a source",
    "growth": "growth",
    "capacity": "growth towards a capacity",
    "velocity": "a velocity (or a drift of the sample)",
}


def findings(parameter: Field, estimates: Estimates, unknowns: Unknowns, review: Review) -> dict[str, Any]:
    """The summary's keys, but for the warnings."""
    known = np.asarray(parameter.determinacy) >= DETERMINED
    groups = unknowns.groups[0]
    quality = review.quality
    found: dict[str, Any] = {"determined": float(np.average(known, weights=parameter.mesh.areas))}
    if len(groups.labels) == 1:
        found["parameter"] = estimates["q"].value
    elif not (groups.per_triangle or groups.is_smooth):
        found["regions"] = dict(zip(map(str, groups.labels), groups.mean(parameter.values).tolist(), strict=True))
    if known.any():
        values = parameter.values[known]
        found |= {
            "parameter_median": parameter.mesh.quantile(parameter.values, where=known),
            "parameter_range": [values.min(), values.max()],
        }
    found["estimates"] = briefs(estimates, unknowns)
    found["offsets"] = [name for name in estimates if name not in unknowns.names and name.startswith("offset_")]
    found["correlations"] = estimates.correlations
    found |= {name: getattr(quality, name) for name in ("misfit", "systematic", "odd_time")}
    has_signal = not quality.is_noise or _has_error_bars(parameter, estimates)
    found["explained"] = quality.of_signal if has_signal else quality.explained
    found["noise_share"] = quality.noise
    return found | {
        "missing_term": review.missing_term,
        "remarks": list(_remarks(review, unknowns)),
        "confounded": review.confounded,
    }


def briefs(estimates: Estimates, unknowns: Unknowns) -> dict[str, dict[str, Any]]:
    """Each estimate in a few numbers."""
    by_name = dict(zip(unknowns.names, unknowns.groups, strict=True))
    return {name: _brief(estimate, by_name.get(name, unknowns.groups[0])) for name, estimate in estimates.items()}


def noticeable(unknowns: Unknowns) -> float:
    """The share of the signal that a residual must have, if it is to be more than the mesh's error."""
    return NOTICEABLE_IF_LINEAR if unknowns.observation.problem.space.order == 1 else NOTICEABLE


def untried(review: Review, unknowns: Unknowns) -> tuple[list[str], list[str]]:
    """The warnings and the remarks on a term that the residual looks like, where no suspect has been fitted."""
    if review.missing_term not in TERMS:
        return [], []
    what = TERMS[review.missing_term]
    if review.effect < noticeable(unknowns):
        trace = f"the residual has a trace of {what}, {review.effect:.1%} of the frames' variation"
        return [], [f"{trace}. A coarse mesh or a low --order can cause as much"]
    guess = f"the residual is not noise, so the estimates are biased. It looks like {what}, but so can other causes"
    return [f"{guess}; a batch fit tries the likely ones (--method batch, on fewer --frames if need be)"], []


def guesses(parameter: Field, estimates: Estimates, review: Review, is_amiss: bool) -> Iterator[str]:
    """Warnings on a poor fit whose cause is not known. `is_amiss` says that a closer look has found more than noise."""
    if review.quality.warning and not (review.quality.is_noise and _has_error_bars(parameter, estimates)):
        yield review.quality.warning
    if review.missing_term == "wall":
        yield (
            f"the closed walls seem to lie {abs(review.wall_shift):.2g} further "
            f"{'out' if review.wall_shift > 0 else 'in'} than the mesh ends, so the estimates are biased. Say where "
            "they are with --domain or --mesh, or let the frames supply the boundary values"
        )
    if is_amiss and review.leap:
        yield (
            f"the residual is more than noise, and the boundary values change much from t = {review.leap[0]:g} to "
            f"{review.leap[1]:g} with no frame in between. That alone can bias the estimates and pass for a missing "
            "term. Keep only frames that follow closely (--frames), or give --boundary or --boundary-values"
        )


def warnings(parameter: Field, unknowns: Unknowns, review: Review, is_measured: bool) -> Iterator[str]:
    """Every other reason to distrust the estimates. A diffusivity that only blurs a forecast is not measured."""
    blurring = () if is_measured else unknowns.observation.problem.model.k_uses
    if review.pole:
        yield f"neither the estimates nor their error bars hold, because {review.pole}"
    if review.biased:
        yield (
            f"the equation amplifies the noise, which biases {' and '.join(review.biased)} by more than two error "
            "bars; --method batch corrects that"
        )
    if unknowns.names[0] not in blurring and not (np.asarray(parameter.determinacy) >= DETERMINED).any():
        if len(unknowns.groups[0].labels) > 1:
            yield f"the frames determine {unknowns.names[0]} nowhere; try fewer unknowns (--uniform, or a larger --h)"
        else:
            yield f"the frames do not determine {unknowns.names[0]}: it may be off by half of its value, or more"
    for name in review.undetermined:
        if name not in blurring:
            yield f"the frames do not determine {name}; fix it with --set, or leave it out"
    for first, second, correlation in review.confounded:
        yield (
            f"the frames can hardly tell {first} from {second} (their errors have the correlation {correlation:+.3f}); "
            "fix one with --set if you know it"
        )
    for name in review.bounded:
        yield f"{name} rests on one of its bounds, where its error bar means little"
    if review.hurried:
        yield "no time step was short enough, so the estimates may be biased; is the source smooth in time?"


def impossible(estimates: Estimates, unknowns: Unknowns) -> Iterator[str]:
    """A fault with a sign that it cannot have stands for another. A lag is relative if sensors supply the boundary."""
    names = ["loss", "fading"] if len(unknowns.observation.suppliers) else ["loss", "fading", "lag"]
    for name, (value, sd) in estimates.items():
        if name in names and isinstance(value, float) and value < -BEYOND_CHANCE * sd:
            yield (
                f"{name} comes out below zero. Unless you expect that, it stands for something that the model lacks, "
                "and the other estimates may be far off"
            )


def _has_error_bars(parameter: Field, estimates: Estimates) -> bool:
    """Whether the first unknown is a number that its error bar pins down. Then a signal was found, however faint."""
    sd = estimates["q"].sd
    return isinstance(sd, float) and np.isfinite(sd) and np.asarray(parameter.determinacy)[0] >= DETERMINED


def _remarks(review: Review, unknowns: Unknowns) -> Iterator[str]:
    """What is worth knowing, but may well be as the user means it."""
    if review.missing_term == "diffusivity":
        yield "another diffusivity than the one given would fit the frames better; check it, or estimate it too"
    observation = unknowns.observation
    if isinstance(observation, SensorObservation) and observation.sensors.offsets and observation.supplies.any():
        yield "the offsets are relative to the sensors that supply the boundary values, whose own cannot be found"


def _brief(estimate: Estimate, groups: Groups) -> dict[str, Any]:
    """A number as it is, and a map by its medians where it is determined."""
    value, sd = estimate
    if not isinstance(value, Field):
        return {"value": value, "sd": sd}
    known = np.asarray(value.determinacy) >= DETERMINED
    brief: dict[str, Any] = {"value": None, "sd": None, "determined": np.average(known, weights=value.mesh.areas)}
    if known.any():
        shown = value.values[known]
        median = partial(value.mesh.quantile, where=known)
        brief |= {"value": median(value.values), "sd": median(sd.values), "range": [shown.min(), shown.max()]}
    if not (groups.per_triangle or groups.is_smooth):
        rows = zip(groups.labels, groups.mean(value.values), groups.mean(sd.values), strict=True)
        brief["regions"] = {str(label): {"value": mean, "sd": spread} for label, mean, spread in rows}
    return brief
