"""Whether the model lacks a term.

S has a column for each of a few terms that are not in the model. So the normal equations tell how much better the fit
would be with one of them, with every unknown free to move as well. So a map that has bent to hide it can unbend.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problems.problem import Problem
from .coordinates import Scales
from .posterior import Posterior

CANDIDATES = ("u", "1", "u²", "∂u/∂x", "∂u/∂y", "-div(k ∇u)", "k ∂²u/∂n² at closed walls")
TERMS = {
    "loss": [0],
    "diffusivity": [5],
    "wall": [6],
    "ambient": [0, 1],
    "velocity": [3, 4],
    "capacity": [0, 2],
}  # the simpler ones first

SIGNIFICANT = 30.0  # the fall of Σ r · r / σ², which is χ² with one or two degrees of freedom if nothing is missing
FAINT = 0.005  # how much the term must change the frames at least, as a share of their variation
BIASING = 0.01  # or by how much of its size a wall must move an unknown
EXPLANATORY = 0.2  # the share of the systematic residual that it must remove
AS_GOOD = 0.8  # a simpler term is named if it gains this share of what the best does
WALL_SHIFT = 0.1  # of the domain's side: the δ that the walls' column stands for
NOTICEABLE_SHIFT = 0.0025  # of the domain's side. A diffusivity goes with the length squared, so it moves by 1 %


def candidate_regressors(
    problem: Problem, local: Array, k: Array, confidence: Array, scales: Scales
) -> Iterator[Array]:
    """The element vectors of each of CANDIDATES, scaled to change the frames by about their amplitude.

    `local` (n, m) is the state, and k (m,) the diffusivity.
    """
    forms = problem.forms
    state = forms.at_points(local)
    slopes = confidence * problem.gradients.of(local)
    flow = [*problem.mesh.side * slopes, 0 * state]  # a line has no y
    moves = np.arange(len(k)) < len(problem.model.moving) * len(problem.mesh.areas)  # no term acts on what is held
    for values in state, scales.amplitude + 0 * state, state**2 / scales.amplitude, flow[0], flow[1]:
        yield forms.element_vectors(values * moves / scales.duration)
    yield forms.diffusion_moments(confidence * local, k)
    # If a closed wall lies further out by δ, then ∂u/∂n + δ ∂²u/∂n² = 0 where the mesh ends: δ k ∂²u/∂n² flows out.
    vectors, closed = np.zeros((len(local) + 1, len(k))), problem.closed
    closed.add_vectors(vectors, WALL_SHIFT * problem.mesh.side * closed.curvature(confidence * k * local))
    yield vectors


class Addition(NamedTuple):
    """What the normal equations expect of c more columns, with all p unknowns free to move too.

    Attributes
    ----------
    step : (c,) the coefficients α of those columns
    gain : by how much they would lower Σ r · r / σ²
    shifts, variances : (p,) what they would add to each unknown, and to its variance
    """

    step: Array
    gain: float
    shifts: Array
    variances: Array


def adding(posterior: Posterior, own: Array, cross: Array, b: Array) -> Addition:
    """For columns C with own = Cᵀ C (c, c), cross = Cᵀ J (c, p) and b = Cᵀ r (c,). With all three over σ²,

    rest = own - cross V crossᵀ,      α = rest⁻¹ (b - cross δ),      θ moves by -V crossᵀ α.

    `rest` is what the unknowns cannot imitate of the columns, a Schur complement. Its inverse is the covariance of α.
    """
    own, cross, b = (np.asarray(part, float) / posterior.variance for part in (own, cross, b))
    imitation = posterior.V @ cross.T
    rest = own - cross @ imitation + np.diag(1e-5 * own.diagonal() + 1e-12)  # the sums may have single precision
    pull = b - cross @ posterior.step
    step = np.linalg.solve(rest, pull)
    variances = (imitation * np.linalg.solve(rest, imitation.T).T).sum(axis=1)
    return Addition(step, float(step @ pull), -imitation @ step, np.maximum(variances, 0))


def adding_candidates(posterior: Posterior, candidates: list[int]) -> Addition:
    """The same for some of CANDIDATES, by their numbers."""
    p, H = posterior.layout.size, posterior.information.H
    columns = p + np.array(candidates)
    return adding(posterior, H[np.ix_(columns, columns)], H[columns, :p], posterior.information.b[columns])


def missing_term(posterior: Posterior, variation: float) -> tuple[str | None, float, float]:
    """One of TERMS or "growth", if the residual asks for it; how much of the frames' variation it makes; and δ.

    `variation` is in the units of Σ r · r.
    """
    information, variance, coordinates = posterior.information, posterior.variance, posterior.coordinates
    own = information.H[posterior.layout.size :, posterior.layout.size :].astype(float)
    gains, steps, effects = {}, {}, {}
    for name, columns in TERMS.items():
        if name == "diffusivity" and coordinates.diffusive.any():
            continue  # it is being estimated
        addition = adding_candidates(posterior, columns)
        steps[name] = step = addition.step
        effects[name] = float(np.sqrt(step @ own[np.ix_(columns, columns)] @ step / variation))
        # A wall acts on a thin strip, which a decay of the whole picture dwarfs. So its pull on θ counts too.
        biases = name == "wall" and (abs(addition.shifts) > BIASING).any()
        if effects[name] > FAINT or biases:
            gains[name] = addition.gain
    best = max(gains.values(), default=0.0)
    # A missing term inflates σ², and with few readings would hide behind that. So the noise is what the term leaves.
    fitted, fall = posterior.roughness.fitted, best * variance
    noise = variance - information.variance(fitted) + information.less(fall).variance(fitted)
    if fall < SIGNIFICANT * noise or fall < EXPLANATORY * information.lagged:
        return None, 0.0, 0.0
    name = next(name for name, gain in gains.items() if gain >= AS_GOOD * best)
    side = coordinates.problem.mesh.side
    shift = float(WALL_SHIFT * side * steps["wall"][0])
    if name == "wall" and abs(shift) < NOTICEABLE_SHIFT * side:
        return None, 0.0, 0.0
    return "growth" if name == "loss" and steps[name][0] < 0 else name, effects[name], shift
