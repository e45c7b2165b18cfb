"""What is said at the minimum: the error bars, and the verdict on the model."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..errors import ConvergenceError
from ..forecasting.outlook import Doubts
from ..instruments.curve import find_leap
from ..least_squares.doubts import doubts_of
from ..least_squares.findings import Findings
from ..least_squares.information import Information
from ..least_squares.pace import ACCURACY
from ..least_squares.posterior import Posterior
from ..least_squares.quality import Review
from ..least_squares.review import review_of, verdict_on
from ..least_squares.unknowns import Unknowns
from ..mras.estimates import Estimate
from .blind_spots import in_the_equation, in_the_sensors
from .error_bars import Influence, influence_on, variance_of_number
from .lines import information_with_candidates, is_compiled
from .parabola import Parabola
from .reliance import reliance
from .suspects import Suspect
from .time_steps import is_hurried

MOST_ANSWERS = 3


def answers_of(unknowns: Unknowns) -> list[str]:
    """What an experiment is made for: its first unknown, and the next few numbers of the model or its storage."""
    problem, pairs = unknowns.observation.problem, zip(unknowns.names, unknowns.groups, strict=True)
    own = (problem.model.uses | problem.in_storage) - unknowns.observation.instrument.parts.keys()
    numbers = [name for name, groups in pairs if len(groups.labels) == 1 and name in own]
    return list(dict.fromkeys([unknowns.names[0], *numbers]))[:MOST_ANSWERS]


class Conclusion:
    """From the cost's parabola at the minimum."""

    def __init__(self, here: Parabola) -> None:
        self.here, self._run, self._learner = here, here.run, here.run.misfit.data.learner
        self._influences: dict[int, Influence] = {}

    @cached_property
    def provisional(self) -> Findings:
        """The estimates with error bars that cost nothing, for a fit that is still on its way."""
        return self._learner.findings(self.here.posterior, self._run.point)

    @cached_property
    def findings(self) -> Findings:
        """A number's error bar is that of the cost itself. A map's comes from the rough regressor."""
        return self._findings(self._posterior, range(len(self._run.point.theta)))

    def brief_findings(self, rows: Collection[int]) -> Findings:
        """The same for some unknowns. The others have error bars that cost nothing."""
        return self._findings(self.here.posterior, rows)

    @np.errstate(all="ignore")
    def _findings(self, posterior: Posterior, rows: Collection[int]) -> Findings:
        run = self._run
        floors = ACCURACY * run.misfit.coordinates.magnitudes(run.point.theta)[:, 0]
        exact = {}
        for row, name in enumerate(run.misfit.coordinates.names):
            is_number = len(run.misfit.layout.groups[row].labels) == 1
            if row in rows and is_number and (self.here.is_exact or name in run.misfit.data.experiment.imposed):
                exact[row] = np.sqrt(variance_of_number(self.here, self.influence(row)) + floors[row] ** 2)
        findings = self._learner.findings(posterior, run.point, exact)
        if len(exact) == len(floors):
            covariance = np.array([self.influence(row).covariances for row in exact])
            findings = replace(findings, covariance=(covariance + covariance.T) / 2)
        return findings

    @np.errstate(all="ignore")
    def review(self, shown: Collection[int]) -> Review:
        """The verdict."""
        here, data = self.here, self._run.misfit.data
        if self._needs_no_sweep:
            review = verdict_on(self._run.quality, self._posterior, self.findings, self._learner.model.unit)
        else:
            review = review_of(self._learner, here.sweep, self._posterior, self.findings)
        if review.missing_term and not (data.has_sensors or data.experiment.imposed):
            # A fitted first state hides part of that term. The parallel model meets each frame unprepared, so it tells
            # better which term it is, and how far a wall is off.
            old, frames = here.posterior, zip(data.times.tolist(), data.mended, strict=True)
            with suppress(ConvergenceError):
                causal = self._learner.sweep(old.coordinates, old.layout, old.point, frames)
                second = review_of(self._learner, here.sweep, self._posterior_of(causal.information), self.findings)
                review = second if second.missing_term else review
        variation = self._run.quality.variation / data.observation.weights.sum()
        leap = find_leap(data.times, self._run.readings[:, data.observation.suppliers], variation)
        samples = [(float(data.times[n]), self._run.readings[n], data.frames[n]) for n in sorted(shown)]
        return replace(review, samples=samples, hurried=is_hurried(self._run), leap=leap)

    @cached_property
    @np.errstate(all="ignore")
    def rests_on(self) -> dict[str, dict[str, float]]:
        """How far each of the answers moves, in its own unit, for each error of reliance.py. All must be numbers."""
        run, names = self._run, self._run.misfit.coordinates.names
        if len(run.misfit.layout.groups[0].labels) > 1:
            return {}
        rows = list(map(names.index, answers_of(self._learner.unknowns) if self.here.is_exact else names[:1]))
        slopes, found = run.misfit.coordinates.slopes(run.point.theta)[:, 0].tolist(), {}
        for row, moves in zip(rows, reliance(run, (self.influence(row).a for row in rows)), strict=True):
            found[names[row]] = {cause: slopes[row] * move for cause, move in moves.items()}
        return found

    @cached_property
    @np.errstate(all="ignore")
    def blind_spots(self) -> list[tuple[Suspect, dict[str, Estimate]]]:
        """For each common fault, the numbers that a fit of it would give, to first order. A map has none."""
        if self._learner.has_shapes:
            return []
        coordinates, found = self._run.misfit.coordinates, []
        theta, values, sds = self._run.point.theta, self.findings.values[:, 0], self.findings.sds[:, 0]
        slopes = coordinates.slopes(theta)[:, 0]
        of_steps = (ACCURACY * slopes * coordinates.magnitudes(theta)[:, 0]) ** 2  # that part does not grow
        for suspect, shifts, growths in *in_the_equation(self._posterior), *in_the_sensors(self.here):
            variances = growths * np.maximum(sds**2 - of_steps, 0) + of_steps
            estimates = map(Estimate, (values + slopes * shifts).tolist(), np.sqrt(variances).tolist())
            found.append((suspect, dict(zip(coordinates.names, estimates, strict=True))))
        return found

    @property
    @np.errstate(all="ignore")
    def doubts(self) -> Doubts:
        """For a forecast."""
        if self._needs_no_sweep:
            return doubts_of(self.here.posterior, self.findings, self._run.columns.last.dot)
        return doubts_of(self.here.posterior, self.findings, partial(self._learner.model.moved, self.here.sweep.course))

    def influence(self, row: int) -> Influence:
        """That of the data on a number."""
        if row not in self._influences:
            self._influences[row] = influence_on(self.here, row)
        return self._influences[row]

    @property
    def _needs_no_sweep(self) -> bool:
        return self.here.is_exact and is_compiled(self._run)

    @cached_property
    @np.errstate(all="ignore")
    def _posterior(self) -> Posterior:
        if self._needs_no_sweep:
            return self._posterior_of(information_with_candidates(self._run))
        return self._posterior_of(self.here.sweep.information)

    def _posterior_of(self, information: Information) -> Posterior:
        """That of sums which also have columns for the terms that the model lacks.

        A penalty that is stricter than the data chose makes a better map, but must not make it look any surer.
        """
        old = self.here.posterior
        strictness = [penalty.strictness if penalty else 1.0 for penalty in self._learner.penalties]
        roughness = replace(old.roughness, weights=old.roughness.weights / strictness)
        return self._learner.posterior(old.coordinates, old.layout, old.point, information, roughness)
