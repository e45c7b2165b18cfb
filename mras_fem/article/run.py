"""One run of a benchmark, with its history."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ..assembly.field import Field
from ..errors import InputError
from ..io.files import PathName
from ..io.results.migrations import resumed_law
from ..io.results.result import Result
from ..mras.stopping import StoppingRule, Watch
from ..problems.problem import Problem
from ..validation import non_negative
from ..workflow.following import Probes, follow, result_of, unless_diverged
from ..workflow.history import History
from ..workflow.output import Output
from .settings import Choices, Settings
from .trial import Setup, Trial

if TYPE_CHECKING:
    from typing_extensions import Unpack


def run_benchmark(
    problem: str | Problem,
    *,
    stop: float | None = None,
    snapshot_times: Sequence[float] = (),
    out: PathName | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    live: bool = False,
    **settings: "Unpack[Choices]",
) -> Result:
    """Run one of the article's benchmarks: darcy, fisher-kpp, potential or allen-cahn; or a Problem of your own.

    Parameters
    ----------
    law : a name, a law with settings, or a Law of your own
    noise, noise_model, seed : see Noise
    h, t_end, initial_guess : the edge length, the last time and the initial guess; by default the article's
    dt : the time between frames
    preconditioner : see Estimator
    coefficient, sample : for darcy, another truth: a matrix [y, x] over the unit square, or a file and a number in it.
        Your own problem needs its truth here, as for `simulate`, and a t_end. The errors are of its first unknown.
    initial_state : of your own problem; by default 0
    stop : end early once the misfit stays below this; see StoppingRule
    snapshot_times : times whose fields the result must hold, beside those that it keeps anyway
    out, overwrite, resume, progress, live : as for `identify`
    """
    chosen = Settings.of({"problem": problem, **settings})
    for t in snapshot_times:
        if non_negative("a snapshot's time", t) > chosen.t_end:
            raise InputError(f"a snapshot is wanted at t = {t:g}, but the run ends at {chosen.t_end:g}")
    rule = None if stop is None else StoppingRule(stop)
    with Output(out, overwrite, resume) as output:
        chosen = replace(chosen, law=resumed_law(chosen.law, output.earlier_settings.get("law", {})))
        benchmark = chosen.benchmark()
        trial = Trial(
            chosen, Setup(benchmark, output.mesh if output.mesh and not chosen.is_own else benchmark.domain(chosen.h))
        )
        estimator, space, watch = trial.estimator, trial.setup.problem.space, Watch()
        history = History("time", chosen.steps + 1, space.size, [round(t / chosen.dt) for t in snapshot_times])
        described = chosen.described() | {"stop": stop} | _fingerprint(chosen, trial.setup)
        if earlier := output.earlier_run(described):
            trial.restore(earlier["job"])
            watch = Watch(**earlier["job"]["watch"])
            history.restore(earlier["history"], space)
        if output.finished:
            return unless_diverged(output.finished)
        probes = Probes(
            clock=lambda: estimator.time,
            numbers=lambda: {"misfit": estimator.misfit, **trial.errors()},
            fields=lambda: {
                "parameter": estimator.parameter,
                "state": estimator.state,
                "true_state": Field(space, trial.clean),
            },
            glimpse=estimator.glimpse,
            checkpoint=lambda: trial.checkpoint() | {"watch": asdict(watch)},
            settings=lambda: described,
        )
        failure = follow(_steps(trial, chosen, rule, watch), probes, history, output, progress, live)
        summary = {"problem": described["problem"], "law": chosen.law.name, "noise": chosen.noise}
        summary |= trial.summary() | {"time": estimator.time}
        result = result_of(
            probes, history, summary, failure, true_parameter=trial.setup.truth.means, estimates=estimator.estimates
        )
        output.save_result(result)
        return unless_diverged(result)


def _steps(trial: Trial, settings: Settings, stop: StoppingRule | None, watch: Watch) -> Iterator[int]:
    """After a resume, the truth is simulated again up to where it was."""
    setup, estimator = trial.setup, trial.estimator
    for t, state in islice(setup.benchmark.states(settings.times()), estimator.frames, None):
        trial.take(t, setup.problem.field(state).values)
        if stop and watch.stops(stop, estimator.misfit):
            return
        yield estimator.frames - 1
    estimator.loop.finish()


def _fingerprint(settings: Settings, setup: Setup) -> dict[str, Any]:
    """Settings can only name a user's functions. So some numbers stand for them, by which a resume knows them."""
    if not settings.is_own:
        return {}
    u = setup.problem.field(settings.initial_state).values
    later = setup.problem.step(settings.coefficient, u + 1, settings.t_end / 3, settings.t_end / 3)
    return {"fingerprint": [float(np.linalg.norm(part)) for part in (u, setup.truth.means, later)]}
