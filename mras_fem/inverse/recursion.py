"""Recursive least squares: the cost on one window of frames, with the past as a Gaussian prior.

    u runs through the window, and S = ∂u/∂x beside it             forward.py, sensitivity.py
    H += Jᵀ W J,    b += Jᵀ W (z - h)                              the information of all windows so far
    δ = (H / σ² + R'')⁻¹ (b / σ² - R')                             one Gauss-Newton step
    x += δ,    u += S δ,    b -= H δ                               as if the model had always run with the new x

It is an adaptive law whose gain is a matrix. Whole frames also nudge the state by the running mean of its errors, since
the law cannot go back to the initial condition. This is our extension, and the article's proof does not cover it.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Array
from ..mras.agreement import Agreement, GradientTest
from ..mras.estimates import Estimates
from .cost import Prediction
from .data import Data
from .experiment import Experiment
from .forward import ForwardModel, Inputs, Run
from .grid import Grid
from .noise import for_fields
from .parameters import Parameters
from .point import DAMPING, SETTLED, has_exact_columns
from .preconditioner import DenseHessian
from .priors import Quadratic
from .regularisation import with_learnt_priors
from .residual import Residual
from .sensitivity import Information, coarse_information, nudged
from .uncertainty import estimates_of, field_variances
from .verification import first_model, growth_rate, sufficient_step
from .weights import Weights

LONGEST = 0.75  # sizes of a coefficient: how far one window may move it
PROMPT = 2.0  # the drift of an unknown is judged over the forgetting time divided by this
ROUNDS = 2  # of learning the priors after each window, at most
TESTED = 6  # frames of a window, at most, whose gradient is compared with that of u
REMEMBERED = 200  # readings, for a sensor that lags


@dataclass(frozen=True, eq=False)
class Recursion:
    """What is carried from one window to the next.

    Attributes
    ----------
    levels, sigma, flicker : of the noise, as the start has found them. Each entry has a level.
    u, S : the state on the grid and its sensitivity; none before the first window
    frames, count : how many have been taken, and how many frames' worth of data the state holds
    squares, lasting, freedom : the sums from which σ² comes, in units of sigma
    widening : (p,) the factor of each standard deviation that the start has found for noise that is not white
    lag : (p,) how far an unknown that drifts may have run ahead
    agreement : (2, cells) how far the frames have confirmed the gradient of u (mras/agreement.py)
    step : the longest time step
    earlier_times, earlier_table : what sensors that lag have met
    """

    grid: Grid
    parameters: Parameters
    x: Array
    levels: Array
    sigma: float
    flicker: float
    widening: Array
    step: float
    u: Array | None = None
    S: Array | None = None
    H: Any = 0.0
    b: Array | float = 0.0
    lag: Array | float = 0.0
    frames: int = 0
    count: float = 1.0
    squares: float = 0.0
    lasting: float = 0.0
    freedom: float = 0.0
    gain: float = 1.0
    agreement: Array | None = None
    earlier_times: Array | None = None
    earlier_table: Array | None = None

    def after(self, data: Data, substeps: int | None) -> tuple["Recursion", Prediction]:
        """With one more window, whose first frame was the last of the one before. Also the run through it."""
        predict = cache(lambda model: Prediction(model, self.parameters, self.x))
        model, step = self.model(data, substeps), self.step
        if not substeps:
            model, step = sufficient_step(model, lambda model: predict(model).run, step, self.sigma)
        prediction = predict(model)
        run, weights, new = prediction.run, self._weights(prediction), len(data.times) - 1
        residual = Residual(data, weights, run.readings, prediction.errors, fitted=data.kept[0].sum())
        agreement = self._agreement_after(run)
        changes = self._changes(model, agreement)
        H, b, S = self._information(run, residual, changes)

        # The mean error of w frames has the variance σ² (1 / w + 1 / count). Nudging takes the second part out.
        u, count, left = run.states[-1], self.count, 1.0
        if model.gain:
            u, S = self._nudged(run, changes, S, model.gain, prediction.errors[-1])
        elif data.is_image and not self.parameters.law.free_run:
            count *= np.exp(-2 * growth_rate(data, run.inputs.values) * np.ptp(data.times))
            left = count / (count + new)
            mean_error = prediction.errors[1:].sum(axis=0) / data.kept[1:].sum(axis=0).clip(1)
            u, S = self._nudged(run, changes, S, 1 - left, mean_error)

        forgotten = np.exp(-np.ptp(data.times) / (self.parameters.law.forgetting_time or np.inf))
        kept = forgotten * self._retention(new, left * np.trace(H))
        H *= left
        H += kept * self.H
        now = replace(
            self,
            u=u,
            S=S,
            H=H,
            b=kept * self.b + left * b,
            squares=kept * self.squares + left * residual.squares,
            lasting=kept * self.lasting + left * max(residual.lagged, 0) * (new + 1) / new,
            freedom=kept * self.freedom + residual.freedom,
            lag=forgotten**PROMPT * self.lag,
            frames=self.frames + new,
            count=count + new,
            step=step,
            gain=self._next_gain(prediction),
            agreement=agreement,
        )
        drifts = bool(self.parameters.law.forgetting_time and self.frames)
        return now._with_learnt_priors()._stepped(drifts)._remembering(prediction), prediction

    def on_grid(self, changes: Array) -> Array:
        """Changes of the state, from those in the space of S."""
        assert self.S is not None
        return self.grid.coarse[0] @ changes if _is_coarse(self.S) else changes

    def model(self, data: Data, substeps: int | None) -> ForwardModel:
        """That of a window, with the longest time steps."""
        inputs = self.parameters.inputs(self.x)
        values = {name: float(one[0]) or self.parameters.scales[name] for name, one in inputs.values.items()}
        model = replace(first_model(data, self.grid, substeps, values, samples=8 * len(data.times)), start=self.u)
        if self.earlier_times is not None and self.earlier_table is not None:
            model = replace(model, earlier=(self.earlier_times, self.earlier_table))
        if self.parameters.law.inexact and data.is_image:
            model = replace(model, restarts=np.arange(len(data.times) - 1), gain=self.gain)
        return model

    @cached_property
    def estimates(self) -> Estimates:
        """The value and the standard deviation of each unknown."""
        parameters, widening, drift = self.parameters, self.widening, self.lag**2 + 0 * self.widening

        def of_sums(D: csr_array) -> Array:
            return np.asarray(self.hessian.variances(D @ diags_array(widening)) + D**2 @ drift)

        variances = field_variances(parameters, self.x, self.H / self._variance, of_sums, np.zeros(len(self.x)))
        where = parameters.number_directions
        V = self.hessian.among(where) * np.outer(widening[where], widening[where]) + np.diag(drift[where])
        return estimates_of(self.grid.experiment, parameters, self.x, variances, V)

    @cached_property
    def _variance(self) -> float:
        if self.parameters.regularised:
            return max(
                for_fields(
                    self.squares,
                    self.lasting,
                    self.freedom,
                    self.parameters,
                    self.x,
                    np.diagonal(self.H),
                    len(self.levels),
                ),
                1e-12,
            )
        return max(self.squares / max(self.freedom, 1.0), 1e-12)

    @cached_property
    def hessian(self) -> DenseHessian:
        """H / σ² + R''."""
        damping = (DAMPING * self.parameters.sizes(self.x)) ** -2.0
        free = np.ones(len(self.x), bool)
        return DenseHessian(self.parameters.dense, self.H, self._prior, damping, free, self._variance)

    @cached_property
    def _prior(self) -> Quadratic:
        return self.parameters.prior(self.x)

    def _step(self) -> Array:
        """δ (p,), as far as it can be trusted without a run."""
        Z, (low, high) = self.parameters.dense, self.parameters.bounds
        delta = self.hessian.solve(self.b / self._variance - self._prior.gradient @ Z)
        reach, members = LONGEST * self.parameters.sizes(self.x), Z.sum(axis=0)
        return np.asarray(
            np.clip(Z @ delta, np.maximum(-reach, low - self.x), np.minimum(reach, high - self.x)) @ Z / members
        )

    def _agreement_after(self, run: Run) -> Array | None:
        """Noise that has reached u stands in both J and the residual, which would raise a diffusivity."""
        data = run.model.data
        if not data.is_image or self.parameters.law.inexact or len(data.parts) < data.observation.shape[0]:
            return None
        test = _gradient_test(self.grid.experiment)
        found = test.start() if self.agreement is None else Agreement(*self.agreement)
        for n in np.unique(np.linspace(1, len(data.times) - 1, TESTED).round().astype(int)):
            z = data.observation.as_fields(data.in_state_units([n], run.numbers))[0]
            found = test.add(found, self.grid.restriction @ run.states[n], z)
        return np.array([found.total, found.variance])

    def _information(self, run: Run, residual: Residual, changes: Inputs) -> Information:
        """Of one window: exactly for a few unknowns, and else from the coarse S."""
        count = self.parameters.dense.shape[1]
        if not has_exact_columns(self.parameters, run.model):
            return coarse_information(run, residual.weights, residual.white, changes, count, self.S)
        J, S = run.tangent(changes, count, start=self.S)
        J = residual.weights.whiten(J).reshape(-1, count)
        return Information(J.T @ J, residual.white.ravel() @ J, S)

    def _nudged(self, run: Run, changes: Inputs, S: Array, gain: float, errors: Array) -> tuple[Array, Array]:
        """u and S, once the state has moved by `gain` times what the errors (entries,) show."""
        grid, R = self.grid, self.grid.coarse[1] if _is_coarse(S) else None
        gains = gain * grid.problem.free * grid.fine.observation.at_nodes(run.model.data.kept[-1:])[0]
        u = run.states[-1] + gains * (grid.prolongation @ run.as_states(errors[:, None], -1)[:, 0])
        return u, nudged(run, changes, S, gains if R is None else R @ gains, -1, R)

    def _retention(self, frames: int, information: float) -> float:
        """A field's early windows were linearised far from the truth, so each counts by its place in the stream.

        That is measured in frames, or in information if that comes more slowly.
        """
        if not (self.parameters.regularised and self.frames):
            return 1.0
        return float(1 / (1 + min(frames / self.frames, information / (2 * np.trace(self.H) or 1e-300))))

    def _with_learnt_priors(self) -> "Recursion":
        """As regularisation.learn_priors does."""
        if not self.parameters.regularised:
            return self
        now, step = self, self.parameters.dense @ self._step()
        for _ in range(ROUNDS):
            now = replace(now, parameters=with_learnt_priors(now.parameters, self.x, step, now.hessian, 0 * step))
            step, last = self.parameters.dense @ now._step(), step
            if now.hessian.norm(step - last) < SETTLED**2 * now.parameters.determined:
                break
        return now

    def _stepped(self, drifts: bool) -> "Recursion":
        """As if the model had always run with the new x."""
        assert self.u is not None and self.S is not None
        delta = self._step()
        return replace(
            self,
            x=self.x + self.parameters.dense @ delta,
            u=self.u + self.on_grid(self.S @ delta.astype(self.S.dtype)),
            b=self.b - self.H @ delta,
            lag=self.lag + PROMPT * delta * drifts,
        )

    def _changes(self, model: ForwardModel, agreement: Array | None) -> Inputs:
        """Those of the inputs along the dense directions. ∇u counts only where frames confirm it."""
        Z = self.parameters.dense
        changes = self.parameters.changes(self.x, Z.toarray() if has_exact_columns(self.parameters, model) else Z)
        if agreement is None:
            return changes
        problem, test = self.grid.experiment.observation.problem, _gradient_test(self.grid.experiment)
        confidence = test.confidence(Agreement(*agreement), untested=1.0).reshape(problem.space.copies, -1).max(axis=0)
        diffusing = [name for name in changes.values if name in problem.unknowns and problem.only_diffuses(name)]
        return changes._replace(
            values={**changes.values, **{name: diags_array(confidence) @ changes.values[name] for name in diffusing}}
        )

    def _weights(self, prediction: Prediction) -> Weights:
        levels = np.where(prediction.run.model.data.kept, self.levels, np.inf)
        levels[0] *= np.inf if self.frames else 1
        return Weights(self.sigma, levels, prediction.run.readings, self.flicker)

    def _next_gain(self, prediction: Prediction) -> float:
        """Errors that persist ask for a larger gain, and errors that alternate for a smaller one."""
        errors = prediction.errors[1:]
        if not prediction.run.model.gain or len(errors) < 2:
            return self.gain
        correlation = np.vdot(errors[1:], errors[:-1]) / (np.vdot(errors[1:], errors[1:]) or 1.0)
        return float(np.clip(self.gain * np.exp(2 * correlation), 0.01, 1))

    def _remembering(self, prediction: Prediction) -> "Recursion":
        run = prediction.run
        if not run.model.data.observation.instrument.has_timing:
            return self
        times, table = run.reading.earlier
        times, table = (
            np.r_[times, run.model.data.times[:-1]],
            np.concatenate([table, run.reading.met(run.gathered)[:-1]]),
        )
        return replace(self, earlier_times=times[-REMEMBERED:], earlier_table=table[-REMEMBERED:])


def _is_coarse(S: Array) -> bool:
    """Only that has single precision."""
    return bool(S.dtype == np.float32)


@lru_cache(maxsize=1)
def _gradient_test(experiment: Experiment) -> GradientTest:
    return GradientTest(experiment.observation.problem)
