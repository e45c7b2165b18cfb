"""How noisy the frames are, and how much smoothing that calls for.

The article's law multiplies the data by an error that holds the same noise η. The square of that noise does not
average out, and biases q in proportion to

    ν = ‖∇η‖² / ‖∇z‖².

A filter in time lets only a share of the noise's variance leak through. So we measure ν, and take the shortest filter
for which ν · leak is negligible. On clean frames that is none. Smoothing in space deals with what remains.
"""

import math
from dataclasses import dataclass

from ..arrays import Array
from ..problems.problem import Problem
from ..solvers.kernels import dot
from .smoothing import blend

NEGLIGIBLE = 2e-4  # ν · leak. It is small, since patterns of q that the data hardly excite amplify a bias
YOUNGEST = 0.25  # of the elapsed time: the longest filter, so that the start of a run is soon forgotten
FIRST_MEASURED = 3  # frames are needed to tell noise from a change
INTERVAL = 16  # frames between two measurements, once there have been so many
OF_THE_ERROR = 0.2  # the factors in the smoothing length for σ = 0,
OF_THE_RESIDUAL = 45.0, 3.1  # and for σ = 1, with little noise and with much


def is_due(count: int) -> bool:
    """Whether to measure, after so many frames."""
    return count in (FIRST_MEASURED, INTERVAL // 2) or count % INTERVAL == 0


@dataclass(frozen=True)
class NoiseEstimate:
    """Squared L² norms, as means over about the last third of the run.

    Attributes
    ----------
    noise, noise_gradient : of η and of ∇η
    signal, signal_gradient, signal_rate : of the filtered frame less its mean, of its gradient, and of its rate
    """

    noise: float = 0.0
    noise_gradient: float = 0.0
    signal: float = 0.0
    signal_gradient: float = 0.0
    signal_rate: float = 0.0

    def measured(
        self,
        problem: Problem,
        count: int,
        frames: tuple[Array, Array, Array],
        filtered: Array,
        delay: float,
        leak: float,
    ) -> "NoiseEstimate":
        """With the last three of `count` frames. The other arguments describe the filter before it takes the latest.

        Two changes in a row, z - last and last - before, share the noise of `last` with opposite signs. So their
        product has the mean -η², whereas that of a smooth signal is positive.
        """
        before, last, z = frames
        M, K = problem.forms.mass, problem.stiffness
        first, second = last - before, z - last
        noise_gradient = max(0.0, -dot(second, K @ first))
        if not noise_gradient and not self.noise_gradient:
            return self

        shape = filtered - (M @ filtered).sum() / M.sum()
        signal = dot(shape, M @ shape)
        smoothest = math.pi**2 * signal / problem.mesh.side**2
        found = {
            "noise": dot(second - first, M @ (second - first)) / 6,
            "noise_gradient": noise_gradient,
            "signal": signal,
            "signal_gradient": max(dot(shape, K @ shape) - leak * noise_gradient, smoothest),
            "signal_rate": dot(z - filtered, M @ (last - filtered)) / delay**2 if delay else 0.0,
        }
        weight = min(1.0, 3 * INTERVAL / count)
        return NoiseEstimate(**{name: blend(getattr(self, name), value, weight) for name, value in found.items()})

    @property
    def ratio(self) -> float:
        """ν."""
        return self.noise_gradient / self.signal_gradient if self.signal_gradient > 0 else 0.0

    def smoothing_time(self, dt: float, elapsed: float) -> float:
        """A filter with the time constant τ leaks about dt / 2τ. One that outlasts the signal would cancel that too."""
        wanted = dt * max(0.0, self.ratio / (2 * NEGLIGIBLE) - 1)
        lifetime = math.sqrt(self.signal / self.signal_rate) if self.signal_rate > 0 else math.inf
        return min(wanted, lifetime, YOUNGEST * elapsed)

    def state_time(self, dt: float) -> float:
        """The τ that leaves the frame itself most accurate: it makes (τ ‖z_t‖)² + ‖η‖² dt / 2τ least.

        If noise has made the measured ‖z_t‖² negative, the true one may be as large.
        """
        return (self.noise * dt / (4 * abs(self.signal_rate))) ** (1 / 3) if self.signal_rate else math.inf

    def smoothing_length(self, problem: Problem, leak: float, sigma: int) -> float:
        """ℓ, which moves in steps of a fifth, so that its matrix lasts.

        If σ = 0, it is a few spacings of the nodes, by how far ν · leak exceeds what is negligible. If σ = 1, noise
        enters the residual like η / ℓ², and the signal like z / L², where L is the length over which that varies.
        """
        if leak == 1 or not self.ratio:
            return 0.0
        if sigma:
            left = math.sqrt(leak * self.noise / self.signal)
            share = min(OF_THE_RESIDUAL[0] * left, OF_THE_RESIDUAL[1] * math.sqrt(left))
            square = share * self.signal / self.signal_gradient
        else:
            excess = math.sqrt(self.ratio * leak / (2 * NEGLIGIBLE)) - 1
            square = OF_THE_ERROR * excess * (problem.mesh.spacing / problem.space.order) ** 2
        unit = problem.mesh.spacing
        return unit * 2 ** (round(2 * math.log2(square / unit**2)) / 4) if square > 0 else 0.0
