"""`identify` by a batch fit."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from ..assembly.field import Field
from ..batch import BatchFit
from ..inverse.fit import MOST_ROUNDS
from ..io.results.description import aligned
from ..io.results.result import Result
from ..mras.estimates import Estimates
from ..mras.robust.law import RobustLaw
from ..numerals import with_error
from . import cautions
from .curve import diffusivity_curve
from .diagnosis import diagnose, not_ruled_out
from .following import Probes, follow, result_of
from .history import History
from .noise import lost_frames, noise_keys, noise_remarks
from .output import Output
from .progress import ticking
from .summary import estimate_keys, recording_keys, residual_keys
from .task import Task, evidence_of

GIVES_WAY = (
    "the robust law gives way to least squares in a batch fit, which a short recording gets by default. Only its "
    "regularisation and bounds apply; --method online keeps the law"
)


def fit_in_a_batch(
    task: Task,
    adaptive: bool,
    earlier: dict[str, Any] | None,
    output: Output,
    together: Callable[[BatchFit], BatchFit] | None,
    **shown: bool,
) -> Result:
    """From the checkpoint of an `earlier` run, if there is one. `shown` says whether progress and a live view are.

    A fit of several recordings `together` may keep the new fit, or give a finished one in its place.
    """
    experiment = task.experiment
    fit = BatchFit(
        experiment, task.recording.frames(experiment.problem), law=task.law, adaptive=adaptive, **task.options
    )
    fit = together(fit) if together else fit
    history = History("step", MOST_ROUNDS, experiment.problem.space.size)
    if earlier:
        fit.restore(earlier["job"])
        history.restore(earlier["history"], experiment.problem.space)
    probes = Probes(
        clock=lambda: fit.steps,
        numbers=lambda: task.numbers(fit.estimates, fit.misfit),
        fields=lambda: {"parameter": fit.parameter, "state": _last_state(fit)},
        glimpse=fit.glimpse,
        checkpoint=fit.checkpoint,
        settings=lambda: task.settings_on(fit.problem.mesh),
    )
    with ticking("seeking a start", shown["progress"]):
        _ = fit.point.x  # without a start, there is nothing to report
    failure = follow(_steps(fit), probes, history, output, **shown)
    with ticking("judging the fit", shown["progress"]) as bar:
        estimates, evidence = task.reported(fit.estimates), evidence_of(fit.point.residual)

        def before_search() -> None:
            bar.set_description_str("seeking the cause of the residual")
            if shown["progress"]:
                bar.clear()
                print(_first_answer(estimates), flush=True)

        states = fit.point.run.states[:, : fit.point.run.model.grid.problem.scalar_forms.space.size]
        if (curve := diffusivity_curve(fit.problem.model, estimates, states)) is not None:
            evidence["curve"] = curve
        summary = _summary(task, fit, before_search) | ({"adapted": True} if adaptive else {})
        outlook = {} if failure or experiment.steady else fit.outlook().to_arrays()
    return result_of(probes, history, summary, failure, estimates=estimates, evidence=evidence, outlook=outlook)


def _first_answer(estimates: Estimates) -> str:
    def brief(value: Any, sd: Any) -> str:
        if isinstance(value, Field):
            return f"has the median {with_error(value.mesh.quantile(value.values), value.mesh.quantile(sd.values))}"
        return with_error(value, sd)

    answer = ", ".join(f"{name} {brief(*estimate)}" for name, estimate in estimates.items())
    return aligned([("first answer", answer), ("", "the residual is not noise, so its cause is sought now")])


def _steps(fit: BatchFit) -> Iterator[int]:
    yield fit.steps
    while not fit.finished:
        fit.step()
        yield fit.steps


def _last_state(fit: BatchFit) -> Field:
    run = fit.point.run
    return Field(fit.problem.space, run.model.grid.restriction @ run.states[-1])


def _summary(task: Task, fit: BatchFit, before_search: Callable[[], None]) -> dict[str, Any]:
    point, experiment, estimates = fit.point, fit.experiment, task.reported(fit.estimates)
    missing, is_exact = fit.systematic_errors.missing_term, not point.cost.model.gain
    keys = {"method": "batch", "description": _description(fit), "steps": fit.steps, "converged": fit.converged}
    keys |= recording_keys(task.recording) | estimate_keys(experiment, estimates, fit.parameter)
    keys |= (
        residual_keys(point.residual, estimates)
        | noise_keys(point)
        | asdict(diagnose(task, point, missing, before_search))
    )
    keys |= {
        "missing_term": missing.name,
        "rests_on": fit.rests_on,
        "others_rest_on": fit.others_rest_on,
        "intervals": fit.intervals,
        "not_ruled_out": not_ruled_out(task, fit.systematic_errors) if is_exact else [],
    }
    return keys | {"warnings": list(_warnings(task, fit, keys)), "remarks": list(_remarks(fit, keys))}


def _description(fit: BatchFit) -> str:
    model, text = fit.point.cost.model, f"the least-squares law, on all {len(fit.times)} frames at once"
    if fit.experiment.steady:
        text += ", each a steady state"
    if fit.substeps:
        text += f", with {fit.substeps} backward Euler step{'s' * (fit.substeps > 1)} a frame"
    if model.gain:
        return f"{text}, each of which moves the state by {model.gain:.0%} of its error"
    return f"{text}, running freely" if model.data.as_read else text


def _warnings(task: Task, fit: BatchFit, keys: dict[str, Any]) -> Iterator[str]:
    point, missing, is_exact = fit.point, fit.systematic_errors.missing_term, not fit.point.cost.model.gain
    yield from task.warnings
    yield from keys["warnings"]
    if is_exact and not keys["advice"]:
        yield from cautions.on_poor_fit(keys, missing)
        yield from cautions.on_boundary_gap(fit.systematic_errors.gap)
    yield from cautions.on_model(point)
    yield from cautions.on_estimates(keys, fit.experiment, fit.estimates, is_exact)
    yield from cautions.on_bounds(point)
    yield from lost_frames(point)
    if not fit.converged:
        yield (
            f"the fit stopped after {fit.steps} steps without having settled, so neither the estimates nor their error "
            "bars are final. Check the model, or give other initial guesses"
        )


def _remarks(fit: BatchFit, keys: dict[str, Any]) -> Iterator[str]:
    for first, second, _ in keys["confounded"]:
        factor, known = fit.uncertainty.combination(first, second)
        if known.sd < abs(known.value) / 4:
            yield f"what the frames do determine is {first} {'+-'[factor < 0]} {abs(factor):.3g} {second} = {known}"
    yield from cautions.remarks_on(fit.experiment, fit.systematic_errors.missing_term, fit.times[0])
    yield from keys["remarks"]
    yield from noise_remarks(fit.point.data, keys["noise"], keys["outliers"])
    if isinstance(fit.law, RobustLaw):
        yield GIVES_WAY
