"""One run of a benchmark, with its history."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ..assembly.field import Field
from ..errors import InputError
from ..io.files import PathName
from ..io.results.migrations import resumed_law
from ..io.results.result import Result
from ..live.scenes import Glimpse
from ..mesh.mesh import Mesh
from ..mras.estimates import Estimates
from ..mras.stopping import StoppingRule, Watch
from ..problems.problem import Problem
from ..validation import non_negative
from ..workflow.history import History
from ..workflow.job import Job, carry_out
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
        job = BenchmarkJob(chosen, output.mesh, rule, snapshot_times)
        return carry_out(job, chosen.described() | {"stop": stop}, output, progress, live)


class BenchmarkJob(Job):
    """A trial from start to end. After a resume the truth is simulated again, up to where it was."""

    def __init__(
        self, settings: Settings, mesh: Mesh | None, stop: StoppingRule | None, times: Sequence[float]
    ) -> None:
        benchmark = settings.benchmark()
        self.settings = settings
        self.stop = stop
        self.setup = Setup(benchmark, mesh if mesh and not settings.is_own else benchmark.domain(settings.h))
        self.trial, self.problem = Trial(settings, self.setup), self.setup.problem
        self.estimator = self.trial.estimator
        self.total = settings.steps + 1
        self.true_parameter = self.setup.truth.means
        self.watch = Watch()
        self.history = History("time", self.total, self.problem.space.size, [round(t / settings.dt) for t in times])

    @cached_property
    def mesh_settings(self) -> dict[str, Any]:
        """Settings can only name a user's functions. So some numbers stand for them, by which a resume knows them."""
        if not self.settings.is_own:
            return {}
        problem, settings = self.problem, self.settings
        u = problem.field(settings.initial_state).values
        parts = (
            u,
            self.setup.truth.means,
            problem.step(settings.coefficient, u + 1, settings.t_end / 3, settings.t_end / 3),
        )
        return {"fingerprint": [float(np.linalg.norm(part)) for part in parts]}

    def steps(self) -> Iterator[int]:
        for t, state in islice(self.setup.benchmark.states(self.settings.times()), self.estimator.frames, None):
            self.trial.take(t, self.setup.nodal_values(state))
            if self.stop and self.watch.stops(self.stop, self.estimator.misfit):
                return
            yield self.estimator.frames - 1
        self.estimator.loop.require_no_runaway()

    def clock(self) -> float:
        return self.estimator.time

    def numbers(self) -> dict[str, float]:
        return {"misfit": self.estimator.misfit, **self.trial.errors()}

    def fields(self) -> dict[str, Field]:
        clean = Field(self.problem.space, self.trial.clean)
        return {"parameter": self.estimator.parameter, "state": self.estimator.state, "true_state": clean}

    def estimates(self) -> Estimates:
        return self.estimator.estimates

    def glimpse(self) -> Glimpse:
        return self.estimator.reports.glimpse(self.estimator.estimates, self.estimator.misfit)

    def summary(self) -> dict[str, Any]:
        named = {
            "problem": self.settings.described()["problem"],
            "law": self.settings.law.name,
            "noise": self.settings.noise,
        }
        return named | self.trial.summary() | {"time": self.estimator.time}

    def checkpoint(self) -> dict[str, Any]:
        trial = self.trial
        rest = {
            "noise": trial.noise.checkpoint(),
            "clean": trial.clean,
            "seconds": trial.seconds,
            "watch": asdict(self.watch),
        }
        return {"estimator": self.estimator.checkpoint(), **rest}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.estimator.restore(checkpoint["estimator"])
        self.trial.noise.restore(checkpoint["noise"])
        self.trial.clean = checkpoint["clean"]
        self.trial.seconds = checkpoint["seconds"]
        self.watch = Watch(**checkpoint["watch"])
