"""The cost near one point: what is learnt there of the noise and of the maps' roughness, and the step from there."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..least_squares.learner import Sweep
from ..least_squares.prior import Roughness
from ..least_squares.products import bent
from ..least_squares.trust_region import Step, lower_parabola
from .cost import Cost
from .curvature import exact_information, rough_sweep
from .metric import Metric
from .misfit import Run

EXACT_WORK = 100_000  # columns times nodes, up to which H is exact. It is never so for a map with a penalty
ROUNDS = 3  # of learning the roughness at each point. They need no run of the model
# A residual that lasts counts as more noise, which strengthens a map's penalty, which leaves a residual that lasts. So
# that this cannot run away, the steps allow for no more than this correlation. The error bars allow for all of it.
ALIKE = 0.8


class Parabola:
    """Φ, its gradient and its curvature at the x of a run, for steps within a radius.

    Attributes
    ----------
    posterior : what the dense stand-in for the curvature says
    cost : Φ with the σ² and the R that have been learnt here
    """

    def __init__(self, run: Run, roughness: Roughness, radius: float) -> None:
        self.run = run
        misfit, learner = run.misfit, run.misfit.data.learner
        self._layout = layout = misfit.layout
        has_penalty = layout.shaping and (any(learner.penalties) or any(one.is_smooth for one in layout.groups))
        if has_penalty:
            self._layout = learner.shapes(misfit.coordinates, run.point.theta, has_detail=True)
        self.is_exact = not has_penalty and layout.size * learner.problem.space.size <= EXACT_WORK
        information = exact_information(run) if self.is_exact else self.sweep.information
        if has_penalty:
            information = replace(information, lagged=min(information.lagged, ALIKE * information.squares))
        self.posterior = learner.posterior(
            misfit.coordinates, self._layout, run.point, information, roughness, ROUNDS, radius
        )
        self.cost = Cost(misfit, self.posterior.variance, self.posterior.beliefs)
        self.metric = Metric(run, self.posterior)

    @cached_property
    def sweep(self) -> Sweep:
        """A pass of the rough regressor along the run."""
        return rough_sweep(self.run, self._layout)

    @cached_property
    def step(self) -> Step:
        """The step that lowers the parabola most, within the radius and the bounds."""
        posterior, layout = self.posterior, self.run.misfit.layout
        gradient = self.cost.gradient(self.run)
        limits = np.full((2, len(gradient)), [[-np.inf], [np.inf]])
        limits[:, layout.columns] = posterior.limits
        first, held = np.zeros(len(gradient)), np.zeros(len(gradient), bool)
        first[: layout.size] = posterior.step[self.metric.columns]
        held[: layout.size] = posterior.held[self.metric.columns]
        enough = posterior.negligible_fall
        product = partial(self.cost.product, self.run)
        delta, curvature = lower_parabola(gradient, product, self.metric, np.clip(first, *limits), held, limits, enough)
        return Step(delta, float(gradient @ delta), curvature, posterior.length(delta[layout.columns]))

    def attempt(self, delta: Array) -> tuple[float, Run | None]:
        """Φ after a step, and the model's run there."""
        run = self.run
        delta = bent(delta, run.misfit.coordinates, run.misfit.layout, run.point.theta)
        # The parabola holds a map's penalty on its values. A long step in their logarithms would overshoot those.
        for row in self.posterior.beliefs.maps:
            if run.misfit.coordinates.positive[row, 0]:
                columns = run.misfit.layout.columns[row]
                delta[columns] = np.sign(delta[columns]) * np.log1p(abs(delta[columns]))
        return self.cost.attempt(run.x + delta)

    def shift(self, change: Array) -> Step:
        """The step of θ and the extras that a change of the model's readings, shaped like the residual, would cause."""
        run, size = self.run, self.run.misfit.layout.size
        gradient = run.backward(run.misfit.data.weigh(change)) / self.cost.variance
        is_other = np.arange(len(gradient)) >= size
        delta = -self.metric(gradient, is_other)
        return Step(delta, float(gradient @ delta), float(-gradient @ delta), 0.0)
