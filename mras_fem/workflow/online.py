"""`identify` by one causal pass of a law, in constant memory. A second pass judges its estimate."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..assembly.field import Field
from ..errors import ConvergenceError
from ..estimator import Estimator
from ..inverse.experiment import Experiment
from ..inverse.law import LeastSquaresLaw
from ..inverse.noise import learn_variance
from ..inverse.online import OnlineFit
from ..inverse.outlook import diffusing_values
from ..inverse.perturbations import Perturbations
from ..inverse.point import Point
from ..inverse.regularisation import learn_priors
from ..inverse.replay import joined, replay
from ..inverse.residual import FAINT, Residual
from ..inverse.systematic import MissingTerm, SystematicErrors
from ..inverse.uncertainty import Uncertainty
from ..io.results.migrations import earlier_estimate
from ..io.results.result import Result
from ..mras.agreement import GradientTest
from ..mras.estimates import Estimate, Estimates
from ..mras.loop import TimeLoop
from ..mras.published import PublishedLaw
from ..mras.samples import Samples
from ..mras.scaling import scaled
from . import cautions
from .following import Probes, follow, result_of
from .history import History
from .output import Output
from .progress import ticking
from .summary import estimate_keys, recording_keys, residual_keys
from .task import Task, evidence_of

CURE = "a batch fit tries the likely ones (--method batch, on fewer --frames if need be)"


class Review(NamedTuple):
    """What a free run with the last estimate shows. It has no residual if it blows up.

    Attributes
    ----------
    worst : the block of frames that it fits worst
    is_baseless : whether the estimate rests on gradients that the frames confirm nowhere, or cannot even be run
    """

    residual: Residual | None = None
    worst: Point | None = None
    missing: MissingTerm = MissingTerm()
    is_baseless: bool = False


def fit_online(task: Task, earlier: dict[str, Any] | None, output: Output, **shown: bool) -> Result:
    """From the checkpoint of an `earlier` run, if there is one. `shown` says whether progress and a live view are."""
    guess = earlier and earlier_estimate(earlier["job"], task.experiment)
    estimator = _estimator(task, replace(task.experiment, initial_guess=guess) if guess else task.experiment)
    history = History("time", len(task.recording), estimator.problem.space.size)
    if earlier:
        history.restore(earlier["history"], estimator.problem.space)
    if earlier and not guess:
        estimator.restore(earlier["job"])
    probes = Probes(
        clock=lambda: estimator.time,
        numbers=lambda: task.numbers(estimator.estimates, estimator.misfit),
        fields=lambda: {"parameter": estimator.parameter, "state": estimator.state},
        glimpse=estimator.glimpse,
        checkpoint=estimator.checkpoint,
        settings=lambda: task.settings_on(estimator.loop.problem.mesh),
    )
    failure = follow(_steps(task, estimator), probes, history, output, **shown)
    loop = estimator.loop
    with ticking("judging the fit", shown["progress"]):
        review = _review_of_least_squares(task, loop) if isinstance(loop, OnlineFit) else _review(task, loop)
    estimates, parameter = task.reported(estimator.estimates), estimator.parameter
    if review.is_baseless:
        estimates.update(
            {
                name: Estimate(_undetermined(value), sd)
                for name, (value, sd) in estimates.items()
                if isinstance(value, Field)
            }
        )
        parameter = _undetermined(parameter)
    summary = _summary(task, estimator, estimates, parameter, review)
    parts = {
        "parameter": parameter,
        "estimates": estimates,
        "evidence": evidence_of(review.residual) if review.residual else {},
    }
    return result_of(
        probes,
        history,
        summary,
        failure,
        **parts,
        outlook={} if failure or not review.residual else estimator.outlook().to_arrays(),
    )


def _estimator(task: Task, experiment: Experiment) -> Estimator:
    """The published law is first scaled to the recording, so that its units do not matter."""
    estimator = Estimator(experiment, law=task.law, **task.options)
    loop = estimator.loop
    if not isinstance(task.law, PublishedLaw) or task.law.units != 1.0 or not isinstance(loop, TimeLoop):
        return estimator
    samples = Samples(loop.substeps)
    for t, frame in task.recording.fields(experiment.problem):
        samples.add(*loop.accept(t, frame), np.zeros(0))
    law, guess = scaled(loop.problem, task.law, samples, np.diff(task.recording.times).max() / loop.substeps)
    return Estimator(experiment, dict(zip(loop.admissible.names, guess, strict=True)), law, **task.options)


def _steps(task: Task, estimator: Estimator) -> Iterator[int]:
    read = task.recording.frames if isinstance(estimator.loop, OnlineFit) else task.recording.fields
    for t, z in read(estimator.problem, estimator.frames):
        estimator.update(t, z)
        yield estimator.frames - 1
    estimator.loop.finish()


def _first_judged(task: Task) -> int:
    """A coefficient that drifts is judged on the frames that the law still remembers."""
    times, remembered = task.recording.times, getattr(task.law, "forgetting_time", None) or np.inf
    return min(int(np.searchsorted(times, times[-1] - remembered)), len(times) - 2)


@np.errstate(all="ignore")
def _review_of_least_squares(task: Task, fit: OnlineFit) -> Review:
    first, recording = _first_judged(task), task.recording
    experiment = replace(fit.experiment, initial_state=None) if first else fit.experiment
    try:
        frames = recording.frames(experiment.problem, first)
        blocks = replay(experiment, fit.law, fit.values(), frames, fit.substeps, (first, recording.times[0]))
        residual, worst = joined(blocks, len(recording) - first)
        if residual.is_noise or fit.law.inexact:
            return Review(residual, worst)
        return Review(residual, worst, SystematicErrors(Uncertainty(learn_priors(learn_variance(worst)))).missing_term)
    except ConvergenceError:
        return Review(is_baseless=True)


@np.errstate(all="ignore")
def _review(task: Task, loop: TimeLoop) -> Review:
    first, recording, test = _first_judged(task), task.recording, GradientTest(loop.problem)
    agreement = test.start()

    def tested(blocks: Iterable[Point]) -> Iterator[Point]:
        nonlocal agreement
        for point in blocks:
            for u, z in zip(point.run.states[1:], point.data.frames[1:], strict=True):
                agreement = test.add(agreement, u, z)
            yield point

    try:
        values = dict(zip(loop.admissible.names, diffusing_values(loop), strict=True))
        experiment, frames = replace(task.experiment, initial_state=None), recording.fields(loop.problem, first)
        blocks = replay(experiment, LeastSquaresLaw("none"), values, frames, loop.substeps, (first, recording.times[0]))
        residual, worst = joined(tested(blocks), len(recording) - first)
    except ConvergenceError:
        return Review(is_baseless=True)
    needs_gradients = loop.problem.only_diffuses(loop.admissible.names[0])
    return Review(residual, worst, is_baseless=needs_gradients and not test.confidence(agreement).any())


def _undetermined(estimate: Field) -> Field:
    return Field(estimate.space, estimate.values, np.zeros(len(estimate.values)))


def _summary(
    task: Task, estimator: Estimator, estimates: Estimates, parameter: Field, review: Review
) -> dict[str, Any]:
    experiment = estimator.loop.experiment if isinstance(estimator.loop, OnlineFit) else task.experiment
    description = f"one pass of the {task.law.name} law over {estimator.frames} frames"
    keys: dict[str, Any] = {"method": "online", "description": description, "steps": estimator.frames - 1}
    keys |= recording_keys(task.recording) | estimate_keys(experiment, estimates, parameter)
    keys |= residual_keys(review.residual, estimates)
    is_exact = not getattr(task.law, "inexact", False)
    warnings, remarks = (
        cautions.on_missing_term(review.missing, experiment, CURE) if is_exact else ([], [cautions.INEXACT])
    )
    if is_exact:
        warnings += cautions.on_poor_fit(keys, review.missing)
    if review.worst and isinstance(estimator.loop, OnlineFit):
        warnings += cautions.on_boundary_gap(Perturbations(review.worst).gap) if review.missing.name else ()
        warnings += [*cautions.on_pole(review.worst), *cautions.on_bounds(review.worst)]
        warnings += _on_growth(review.worst, keys["noise_share"]) if is_exact else ()
    warnings += [*cautions.on_estimates(keys, experiment, estimates, is_exact), *_on_forgetting(task)]
    remarks += cautions.remarks_on(experiment, review.missing, task.recording.times[0])
    said = {"warnings": task.warnings + warnings, "remarks": remarks, "suspects": [], "advice": []}
    return keys | said | {"missing_term": review.missing.name}


def _on_growth(point: Point, noise_share: float) -> Iterator[str]:
    """The replay of an exact model is nudged only if that amplifies the noise."""
    if point.cost.model.gain and noise_share > FAINT**2:
        name = point.data.experiment.admissible.names[0]
        yield f"the equation amplifies the noise, which biases {name} in one pass; --method batch corrects that"


def _on_forgetting(task: Task) -> Iterator[str]:
    remembered, gap = getattr(task.law, "forgetting_time", None), np.median(np.diff(task.recording.times))
    if remembered and remembered < gap:
        unit = task.recording.units.get("time") or "the data's own unit"
        yield f"the forgetting time {remembered:g} is less than the {gap:g} between two frames; give it in {unit}"
