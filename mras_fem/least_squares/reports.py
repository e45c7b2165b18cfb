"""What forecasts, the live view and `identify` ask of a run, beside its estimate. Nothing changes."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..forecasting.outlook import Outlook
from ..instruments.frames import accept_frames
from ..live.scenes import Glimpse
from ..mras.agreement import GradientTest
from ..mras.estimates import Estimates
from ..mras.loop import TimeLoop
from ..problems.cells import CellModel
from .loop import LeastSquaresLoop
from .quality import BLOWN_UP, Review, Triple, judge, replay, sampled
from .unknowns import Unknowns

Frames = Callable[[], Iterable[tuple[float, Any]]]


class Reports:
    """For a law that has no error bars."""

    def __init__(self, loop: TimeLoop, unknowns: Unknowns) -> None:
        self._loop, self._observation = loop, unknowns.observation

    def glimpse(self, estimates: Estimates, misfit: float) -> Glimpse:
        """What a live view shows of the last frame."""
        state = self._loop.current
        return Glimpse(self._observation, state.t, state.z, state.u, self._reading(), estimates, misfit)

    @np.errstate(all="ignore")
    def outlook(self) -> Outlook:
        """What a forecast starts from. It needs only the last two frames, for the time between them."""
        loop = self._loop
        times, frames, states = map(np.array, zip(*loop.recent, strict=True))
        names, exposures = np.array(loop.admissible.names), loop.frames - len(times)
        return Outlook(names, self._diffusing(), times, frames, exposures, states[0], loop.current.u, np.zeros(1))

    @np.errstate(all="ignore")
    def review(self, frames: Frames, shown: Collection[int] = ()) -> Review:
        """Judge the estimate on the frames that `frames()` yields, by running the model freely. Keep those `shown`."""
        problem, samples = self._loop.problem.copy(), list[Triple]()
        test = GradientTest(problem)
        agreement = test.start()
        run = replay(
            problem, self._diffusing().ravel(), accept_frames(self._observation, frames()), self._loop.substeps
        )

        def tested() -> Iterator[Triple]:
            nonlocal agreement
            for number, (t, u, z) in enumerate(run):
                agreement = test.add(agreement, u, z) if number else agreement
                yield t, u, z

        try:
            quality = judge(self._observation, sampled(tested(), shown, samples))
        except ConvergenceError:
            return Review(BLOWN_UP, [], baseless=True)
        needs_gradient = problem.only_diffuses(self._loop.admissible.names[0])
        return Review(quality, samples, baseless=needs_gradient and not test.confidence(agreement).any())

    def _reading(self) -> Array:
        return self._loop.current.u

    def _diffusing(self) -> Array:
        """q (K, cells). A gradient law may pass through negative diffusivities, which are replaced by the median."""
        state = self._loop.current
        q = self._loop.admissible.rows(state.q)
        diffuses = (CellModel(self._loop.problem, state.u, state.t).k(q) >= 0).all(axis=0)
        if not diffuses.any():
            raise ConvergenceError("the estimate makes the diffusivity negative everywhere")
        return np.where(diffuses, q, np.median(q[:, diffuses], axis=1, keepdims=True))


class LeastSquaresReports(Reports):
    """With its covariance."""

    _loop: LeastSquaresLoop

    @np.errstate(all="ignore")
    def outlook(self) -> Outlook:
        loop = self._loop
        return loop.scheme.outlook(loop.memory, loop.recent, loop.frames - len(loop.recent))

    @np.errstate(all="ignore")
    def review(self, frames: Frames, shown: Collection[int] = ()) -> Review:
        return self._loop.scheme.review(self._loop.memory, lambda: accept_frames(self._observation, frames()), shown)

    def _reading(self) -> Array:
        return self._loop.scheme.reading(self._loop.memory)


def reports_on(loop: TimeLoop, unknowns: Unknowns) -> Reports:
    """Those that suit the loop."""
    return LeastSquaresReports(loop, unknowns) if isinstance(loop, LeastSquaresLoop) else Reports(loop, unknowns)
