"""Fit a short recording as a whole.

One gradient step a frame cannot learn from ten frames. So Gauss-Newton steps minimise

    ½ misfit(the model's run from u0 with q) + R(q)

over q and the first state u0. Were u0 the first frame, q would be bent to diffuse that frame's noise away. The misfit
is measured in units of the present residual: while the fit is poor R keeps q simple, and as it improves the data take
over. So there is no weight to tune.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..errors import ConvergenceError, DivergenceError, InputError
from ..mras.catalogue import as_law
from ..mras.frames import accept_frame
from ..mras.law import Law
from ..mras.missing import fill_missing
from ..mras.robust.law import RobustLaw
from ..mras.safeguards import admissible_guess, natural_size, trusted_step
from ..mras.unknowns import Unknowns, first_guess
from ..problems.problem import Problem
from ..solvers.solver import Solver, SolverOptions
from .gauss_newton import gauss_newton_step, information
from .misfit import Misfit
from .penalty import Penalty
from .propagation import Propagator, Schedule
from .quality import Quality, judge
from .trajectory import Trajectory

STRENGTH = 10.0
MOST_VALUES = 100_000_000  # stages times nodes; each takes about 80 bytes
LEVELLING, REFINING, FINISHED = range(3)  # the phases: one number for all of q, then the unknowns and u0
MOST_STEPS = 60, 16  # in each phase
SETTLED = 0.03, 0.004  # the relative change of q that ends each phase


class BatchFit:
    """The fit of a list of frames (t, z), all held in memory. `run()` does it, and `step()` a part of it.

    The arguments are those of Estimator. Of a RobustLaw, the regularisation, its strength and the bounds apply.
    `substeps` counts backward Euler steps; by default the model takes enough steps of second order.

    Attributes
    ----------
    times, frames : (N,) and (N, size)
    steps : the Gauss-Newton steps so far
    """

    def __init__(
        self,
        problem: Problem,
        frames: Iterable[tuple[float, Any]],
        initial_guess: Any = None,
        law: Law | str = "robust",
        *,
        unknown: Any = "triangles",
        substeps: int | None = None,
        preconditioner: str = "auto",
        tolerance: float = 1e-8,
    ) -> None:
        if not isinstance(law := as_law(law), RobustLaw) or law.forgetting_time is not None:
            raise InputError("a batch fit takes the settings of the robust law, without forgetting; run online instead")
        self.problem, self.law, self.unknowns = problem, law, Unknowns(problem.mesh, unknown)
        guess = first_guess(problem, self.unknowns, initial_guess)
        accepted: list[tuple[float, Array]] = []
        for t, z in frames:
            accepted.append(accept_frame(problem, t, z, accepted[-1][0] if accepted else -np.inf, allow_missing=True))
        if len(accepted) < 2:
            raise InputError(f"a fit needs at least 2 frames, not {len(accepted)}")
        self.times, self.frames = map(np.array, zip(*accepted, strict=True))
        self.schedule = Schedule(problem, len(accepted), substeps)
        if len(accepted) * self.schedule.stages * problem.space.size > MOST_VALUES:
            raise InputError(
                "a batch fit of this size would exhaust memory; use fewer substeps, a coarser mesh or --method online"
            )
        self._intervals = [list(self.schedule.between(*first, *second)) for first, second in pairwise(accepted)]
        self._template = Propagator.template(problem, SolverOptions(preconditioner, tolerance))
        self._mass = Solver(problem.forms.mass, problem.free, SolverOptions("factor"))
        kind = self.law.regularisation if self.unknowns.per_triangle else "none"
        self._penalty = Penalty(problem.mesh, kind, STRENGTH * self.law.strength)

        self.steps = self._phase = self._phase_steps = 0
        u0 = fill_missing(problem.space, self.frames[0])
        self._typical_state = problem.space.gather(u0).mean(axis=0)
        diffusivity = problem.mesh.areas.mean() / np.diff(self.times).mean()
        q = admissible_guess(problem.model, guess, self._typical_state, diffusivity, law.bounds)
        self.restore({"q": q, "u0": u0, "phase": REFINING if np.ptp(q) > 1e-9 * abs(q).max() else LEVELLING})

    @property
    def finished(self) -> bool:
        """Whether q has settled, or the steps are used up."""
        return self._phase == FINISHED

    def run(self) -> "BatchFit":
        """Take steps until the fit is finished, and return it."""
        while not self.finished:
            self.step()
        return self

    def step(self) -> None:
        """One Gauss-Newton step, shortened until it lowers the cost."""
        if self.finished:
            return
        old, size, refining = self._run, natural_size(self.problem.model, self._run.q), self._phase == REFINING
        unknowns = self.unknowns if refining else Unknowns(self.problem.mesh, "uniform")
        misfit, penalty = Misfit(self.problem.forms, self.frames, old.states), self._penalty.matrix(old.q, size)
        dq, du0 = gauss_newton_step(old, misfit, penalty, unknowns, size, self._mass if refining else None)

        def cost(run: Trajectory) -> float:
            return misfit(run.states) + run.q @ (penalty @ run.q)

        for share in 1.0, 0.4, 0.1, 0.02:
            wanted = np.clip(old.q + share * dq, *self.law.bounds) - old.q
            q = old.q + unknowns.pool(trusted_step(self.problem.model, old.q, wanted, self._typical_state))
            if (trial := self._simulate(q, old.states[0] + share * du0)) and cost(trial) < cost(old):
                self._adopt(trial)
                break
        change = np.sqrt(np.average(((self._run.q - old.q) / size) ** 2, weights=self.problem.mesh.areas))
        self.steps, self._phase_steps = self.steps + 1, self._phase_steps + 1
        if change < SETTLED[self._phase] or self._phase_steps >= MOST_STEPS[self._phase]:
            self._phase, self._phase_steps = self._phase + 1, 0

    @property
    def parameter(self) -> Field:
        """The coefficient, one value a triangle. Its plot is grey where the data have not determined it."""
        return Field(self.problem.parameter_space, self._run.q, self.determinacy.values)

    @cached_property
    def determinacy(self) -> Field:
        """From 0 to 1: one half where a large change of q, on a thousandth of the domain, would just show."""
        misfit = Misfit(self.problem.forms, self.frames, self._run.states)
        size = natural_size(self.problem.model, self._run.q)
        if self.problem.boundary_values is None and self.unknowns.per_triangle:
            # The noise of measured boundary values makes steep gradients beside them, which say little.
            size = size * np.where(self.problem.free[self.problem.space.dofs].all(axis=0), 1, 0.1)
        shown = information(self._run, misfit, self.unknowns, size, probes=8) * max(1, len(self.unknowns.labels) / 1000)
        # It must show by one standard deviation, and by up to three where other parts are far better determined.
        threshold = np.clip(0.1 * shown.mean(), 1, 9)
        return Field(self.problem.parameter_space, (shown / (shown + threshold))[self.unknowns.groups])

    @property
    def states(self) -> list[Field]:
        """The fitted model's state at each frame."""
        return [Field(self.problem.space, u) for u in self._run.states]

    @property
    def misfit(self) -> float:
        """‖u - z‖ / ‖z‖ in L², over all frames."""
        return self.quality.misfit

    @property
    def quality(self) -> Quality:
        """How well the fitted model explains the frames."""
        return judge(self.problem, zip(self.times, self._run.states, self.frames, strict=True))

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue."""
        counters = {"phase": self._phase, "steps": self.steps, "phase_steps": self._phase_steps}
        return {"q": self._run.q, "u0": self._run.states[0], **counters}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from the checkpoint of a fit with the same frames and settings."""
        if (run := self._simulate(checkpoint["q"], checkpoint["u0"])) is None:
            raise DivergenceError("the model blows up with the first guess; give another, or more substeps")
        self._adopt(run)
        self._phase = int(checkpoint["phase"])
        self.steps, self._phase_steps = int(checkpoint.get("steps", 0)), int(checkpoint.get("phase_steps", 0))

    def _adopt(self, run: Trajectory) -> None:
        self._run = run
        vars(self).pop("determinacy", None)

    def _simulate(self, q: Array, u0: Array) -> Trajectory | None:
        try:
            with np.errstate(all="ignore"):
                run = Trajectory(self.problem, self._template, self._intervals, q, u0)
        except ConvergenceError:
            return None
        return run if abs(run.states).max() < 1e100 else None
