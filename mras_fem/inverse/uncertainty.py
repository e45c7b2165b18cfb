"""Error bars. They come from the data: what only a prior, round-off or the noise itself says is not determined.

For white noise, the covariance of x is A⁻¹. A number's part of that is the inverse of a Schur complement, in which
all other unknowns have been eliminated. Noise ε then moves the number by a · ε, where a is each datum's *influence*,
and the residual shows whether that varies more than for white noise. A field takes the dense Hessian.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import permutations

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from ..arrays import Array
from ..assembly.field import Field
from ..errors import ConvergenceError
from ..mesh.partition import patches_of
from ..mras.determinacy import determinacy
from ..mras.estimates import Estimate, Estimates
from ..mras.interfaces import unmix
from ..problems.cells import CellModel
from ..problems.choices import VELOCITY
from ..solvers.dense import equilibrated
from .experiment import Experiment
from .parameters import Coefficient, Parameters
from .point import ACCURACY, Point
from .preconditioner import Preconditioner
from .priors import FieldPrior

SINGULAR = 1e-7  # an eigenvalue of the numbers' information, scaled to a unit diagonal, that is no more than round-off
RESOLUTION = 1e-4  # of the readings' range: a smaller effect may be the discretisation's own
FROM_NOISE = 0.7  # of the information: if noise in the fitted state makes more of it, there is none
NEGLIGIBLE = 0.2  # and a smaller share matters little
FROM_PRIORS = 0.5  # of a variance: if the priors of the initial condition leave more of it, they alone set it
CUT = 0.3  # of a cell's largest jump to a neighbour: the uncertainty of where the interface lies


class Uncertainty:
    """At a minimum.

    Attributes
    ----------
    names : those of the k numbers
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self.names = [block.name for block in point.parameters.numbers]
        self._where = [point.parameters.slices[name].start for name in self.names]

    @cached_property
    def estimates(self) -> Estimates:
        """The value and the standard deviation of each unknown."""
        point = self.point
        found = estimates_of(point.data.experiment, point.parameters, point.x, self.variances, self.covariance)
        for weak in self._eliminated[2].T if self.names else ():
            for a, b in permutations(np.flatnonzero(abs(weak) > 0.01), 2):
                found.correlations[self.names[a]][self.names[b]] = float(np.sign(weak[a] * weak[b]))  # type: ignore[index]
        return found

    @cached_property
    def variances(self) -> dict[str, Array]:
        """See `field_variances`."""
        point = self.point
        if len(self.names) == len(point.parameters.coefficients):
            return {}
        # A prior that is stricter than the data chose makes a better field, but must not make it look any surer.
        point = point.with_priors(relaxed(point.parameters))
        factor = max(RESOLUTION * point.data.span / point.cost.weights.sigma, 1) ** 2
        factor *= 1 if point.parameters.regularised else point.residual.inflation
        hessian = point.preconditioner
        return field_variances(
            point.parameters,
            point.x,
            point.information / factor,
            lambda D: factor * hessian.variances(D),
            hessian.own_variances,
        )

    @cached_property
    @np.errstate(all="ignore")
    def covariance(self) -> Array:
        """(k, k) that of the numbers' coordinates. One that is not determined has an infinite variance."""
        if not self.names:
            return np.empty((0, 0))
        point, (directions, _, weak) = self.point, self._eliminated
        own = directions[self._where]
        covariance, white = own @ own.T, (self.influences**2).sum(axis=(0, 1))
        ratios = np.array([point.residual.variance_of(self.influences[..., n]) for n in range(len(self.names))])
        ratios = np.maximum(ratios, (RESOLUTION * point.data.span / point.cost.weights.sigma) ** 2)
        widening = np.sqrt(1 + (ratios - 1) * white / np.maximum(covariance.diagonal(), 1e-300))
        covariance = covariance * np.outer(widening, widening)

        is_lost = ((own @ own.T).diagonal() <= 0) | (abs(weak) > 0.01).any(axis=1)
        if "initial modes" in point.parameters.slices:
            changes = directions[point.parameters.slices["initial modes"]] @ own.T
            is_lost |= (changes**2).sum(axis=0) > FROM_PRIORS * covariance.diagonal()
        covariance[is_lost, is_lost] = np.inf
        return np.asarray(covariance)

    @property
    def white_variances(self) -> Array:
        """(k,) the diagonal of A⁻¹."""
        return np.asarray((self._eliminated[0][self._where] ** 2).sum(axis=1))

    @cached_property
    def influences(self) -> Array:
        """(frames, entries, k) how each whitened datum moves each number's coordinate."""
        directions, changes, _ = self._eliminated
        return np.asarray(changes @ directions[self._where].T)

    @property
    @np.errstate(all="ignore")
    def quadratic_model(self) -> tuple[Array, Array]:
        """The cost as a function of the numbers' coordinates alone: its Hessian (k, k), and minus its gradient (k,).

        Both are as much lower as the error bars are wider than for white noise.
        """
        point, (directions, changes, _) = self.point, self._eliminated
        own = directions[self._where]
        lengths = np.maximum(np.linalg.norm(self._columns, axis=0), 1e-150)[:, None]
        roots = np.linalg.pinv(lengths * own) * lengths.T
        step = own @ (np.tensordot(point.residual.white, changes) - point.prior.gradient @ directions)
        widening = np.sqrt(np.nan_to_num(self.covariance.diagonal() / self.white_variances, nan=1.0, posinf=1.0))
        information = roots.T @ roots / np.outer(widening, widening)
        return information, information @ step

    def combination(self, first: str, second: str) -> tuple[float, Estimate]:
        """The factor c for which first + c · second is known best, and the estimate of that."""
        point, rows = self.point, [self.names.index(first), self.names.index(second)]
        blocks = [point.parameters.numbers[row] for row in rows]
        slopes = np.array([block.slopes(point.x[point.parameters.slices[block.name]])[0] for block in blocks])
        columns = self._columns[:, rows] / slopes
        factor = float(columns[:, 0] @ columns[:, 1] / (columns[:, 0] @ columns[:, 0]))
        own = np.array([1, factor]) * slopes @ self._eliminated[0][self._where][rows]
        value = point.run.numbers[first] + factor * point.run.numbers[second]
        return factor, Estimate(value, float(np.hypot(np.linalg.norm(own), ACCURACY * value)))

    @cached_property
    def _columns(self) -> Array:
        """√W J for the numbers, (frames · entries, k)."""
        unit = (
            np.eye(len(self.point.x), dtype=bool)[self._where]
            if len(self.point.x) < 100
            else [np.arange(len(self.point.x)) == n for n in self._where]
        )
        return np.column_stack([self.point.forward(1.0 * one).ravel() for one in unit])

    @cached_property
    @np.errstate(all="ignore")
    def _eliminated(self) -> tuple[Array, Array, Array]:
        """Directions v (size, j) with vᵀ A v = 1 in which all else follows the numbers, their √W J v, and the others.

        So the covariance is Σ v vᵀ. The others (k, k - j) are unit vectors in which the data say nothing.
        """
        point, where = self.point, self._where
        H = self._columns.T @ self._columns + point.prior.matrix[where][:, where].toarray()
        scaled, lengths = equilibrated(H)
        sizes, axes = np.linalg.eigh(np.nan_to_num(scaled))
        directions = np.zeros((len(point.x), np.count_nonzero(sizes > SINGULAR)))
        directions[where] = (axes / np.sqrt(abs(sizes)))[:, sizes > SINGULAR] / lengths[:, None]
        changes = (self._columns @ directions[where]).reshape(*point.data.frames.shape, -1)
        if len(point.x) > len(where):
            for number in range(directions.shape[1]):
                following = self._following(changes[..., number], 1.0)
                directions[:, number] += following
                changes[..., number] += point.forward(following)
        schur = np.einsum("nia,nib->ab", changes, changes) + directions.T @ point.prior_product(directions)
        mixing = np.linalg.inv(np.linalg.cholesky(schur + 1e-14 * np.eye(len(schur)))).T
        directions, changes = directions @ mixing, changes @ mixing

        shares, mixing = np.linalg.eigh(self._from_noise(directions))
        is_real = shares < FROM_NOISE
        weak = lengths[:, None] * directions[where] @ mixing[:, ~is_real]
        weak = np.hstack([axes[:, sizes <= SINGULAR], weak / np.linalg.norm(weak, axis=0)])
        mixing = mixing[:, is_real] / np.sqrt(1 - shares[is_real])
        return directions @ mixing, changes @ mixing, weak

    def _from_noise(self, directions: Array) -> Array:
        """The part (j, j) of the information in some directions that noise in the fitted state alone would make.

        A state that holds noise diffuses, and so seems to say something of a diffusivity. We add as much noise again,
        and see how far J moves.
        """
        point, nothing = self.point, np.zeros((directions.shape[1],) * 2)
        if not nothing.size or not any(block.large for block in point.parameters.corrections):
            return nothing
        noise = np.random.default_rng(0).standard_normal(point.data.frames.shape)
        numbers = directions * np.isin(np.arange(len(point.x)), self._where)[:, None]
        # The preconditioner alone fits that noise too strongly, if anything. So a small share needs no closer look.
        for is_close in False, True:
            shift = -self._following(noise, np.inf) if is_close else self._others(point.transposed(noise))
            try:
                other = point.cost.predict(point.x + (np.diff(point.parameters.dense.indptr) == 0) * shift)
            except ConvergenceError:
                continue
            moves = point.cost.weights.whiten(other.forward(numbers)) - (self._columns @ numbers[self._where]).reshape(
                *noise.shape, -1
            )
            for move in np.moveaxis(moves, 2, 0) if is_close else ():
                move += point.forward(self._following(move, float(np.vdot(move, move))))
            shares = np.einsum("nia,nib->ab", moves, moves)
            if is_close or shares.trace() < NEGLIGIBLE:
                return np.asarray(shares)
        return nothing

    def _following(self, change: Array, squares: float) -> Array:
        """The step of all but the numbers that takes most out of a change of the readings, which has these squares."""

        def is_enough(expected: float, fall: float) -> bool:
            return expected <= 0.02 * (min(squares, 2 * fall + 1) - fall)

        return self.point.solve(-self.point.transposed(change), self._others, is_enough)

    @cached_property
    def _others(self) -> Preconditioner:
        return self.point.preconditioner_on(~np.isin(np.arange(len(self.point.x)), self._where))


def relaxed(parameters: Parameters) -> Parameters:
    """With the weight of each field's prior as the data chose it."""
    for block in parameters.regularised:
        assert isinstance(block.prior, FieldPrior)
        prior = replace(block.prior, weight=block.prior.weight / block.prior.penalty.strictness)
        parameters = parameters.changed(block.name, prior=prior)
    return parameters


def rough_estimates(point: Point) -> Estimates:
    """With error bars that cost nothing, for a fit that is still on its way."""
    parameters, hessian = point.parameters, point.preconditioner
    variances = field_variances(parameters, point.x, point.information, hessian.variances, hessian.own_variances)
    return estimates_of(
        point.data.experiment, parameters, point.x, variances, hessian.among(parameters.number_directions)
    )


def field_variances(
    parameters: Parameters, x: Array, H: Array, variances: Callable[[csr_array], Array], own: Array
) -> dict[str, Array]:
    """That of each field's value on each cell, from the dense information H, and the `variances` of sums.

    A prior learns from where the data speak, and would call a field flat where they are silent. So each patch of the
    domain may also differ from the rest by the field's own size, unless the data rule that out.
    """
    fields, Z = [block for block in parameters.coefficients if block.size > 1], parameters.dense
    hidden = np.zeros(Z.shape[1])
    if patched := [block for block in parameters.regularised if block.groups.per_triangle]:
        shapes, sizes = patches_of(patched[0].groups.mesh).shapes, parameters.sizes(x)
        parts = [
            shapes if block in patched else eye_array(block.size)
            for block in parameters.blocks
            if not getattr(block, "large", False)
        ]
        bumps = csr_array(block_diag(parts, format="csr"))
        Phi = (Z[: bumps.shape[0]].T @ bumps.multiply(sizes[: bumps.shape[0], None])).toarray() / Z.sum(axis=0)[:, None]
        precision = Phi.T @ (H @ Phi)
        hidden = (Phi * np.linalg.solve(precision + np.diag(1 + 1e-5 * precision.diagonal()), Phi.T).T).sum(axis=1)
    found = {}
    for block in fields:
        where = parameters.slices[block.name]
        slopes = block.jacobian(x[where])
        alone = own[where] + (Z[where] @ np.maximum(hidden, 0) if block in patched else 0)
        found[block.name] = variances(slopes @ Z[where]) + slopes**2 @ alone
    return found


@np.errstate(all="ignore")
def estimates_of(
    experiment: Experiment, parameters: Parameters, x: Array, variances: Mapping[str, Array], covariance: Array
) -> Estimates:
    """From the variances of the fields' values, and the covariance of the numbers' coordinates."""
    found, parts, space = Estimates(), parameters.split(x), experiment.problem.parameter_space
    spreads = dict(zip((block.name for block in parameters.numbers), np.sqrt(covariance.diagonal()), strict=True))
    speed = np.linalg.norm(
        [block.typical(parts[block.name]) for block in parameters.coefficients if block.name in VELOCITY]
    )
    for block, groups in zip(parameters.coefficients, experiment.admissible.groups, strict=True):
        values, slope = block.values(parts[block.name]), block.slopes(parts[block.name])[0]
        accuracy = ACCURACY * (values if block.positive else np.minimum(abs(values), block.scale))
        if len(groups.labels) == 1:
            sd = (
                np.inf
                if block.positive and spreads[block.name] > 3
                else np.hypot(slope * spreads[block.name], accuracy[0])
            )
            found[block.name] = Estimate(float(values[0]), float(sd))
            continue
        sd = np.hypot(np.sqrt(variances.get(block.name, np.inf)), accuracy)  # a field may still be a constant
        size = float(speed) if block.name in VELOCITY else typical_size(experiment, block, values)
        known = determinacy_of(values, sd, size, block.positive)
        if isinstance(block.prior, FieldPrior) and groups.per_triangle:
            if block.prior.penalty.kind == "edges" and experiment.problem.only_diffuses(block.name):
                values = unmix(
                    partial(_diffusivity, experiment, parameters, x, block.name), values, block.prior.penalty.pairs
                )
            sd = np.hypot(sd, CUT * block.prior.penalty.largest_jumps(values))
        found[block.name] = Estimate(Field(space, values, known), Field(space, sd))
    lengths = np.sqrt(covariance.diagonal())
    ratios = np.where(
        np.isfinite(np.outer(lengths, lengths)), np.clip(covariance / np.outer(lengths, lengths), -1, 1), np.nan
    )
    found.correlations = {
        a: dict(zip(spreads, row.tolist(), strict=True)) for a, row in zip(spreads, ratios, strict=True)
    }
    return found


def typical_size(experiment: Experiment, block: Coefficient, values: Array) -> float:
    """What a coefficient's error is compared with. The logarithm of a diffusivity is no less known for being 0."""
    mesh = experiment.problem.mesh
    if block.positive:
        return float(mesh.quantile(values))
    size = float(np.sqrt(np.average(values**2, weights=mesh.areas)))
    return max(size, block.scale) if block.name in experiment.problem.model.k_uses else size


@np.errstate(all="ignore")
def determinacy_of(values: Array, sd: Array, size: float, positive: bool) -> Array:
    """½ where two standard deviations are half of the value, or of the typical `size` if that is larger."""
    if positive:
        return determinacy((4 * values * np.expm1(np.minimum(sd / values, 100)) / np.maximum(values, size)) ** 2)
    return determinacy((4 * sd / size) ** 2)


def _diffusivity(experiment: Experiment, parameters: Parameters, x: Array, name: str, q: Array) -> Array:
    problem = experiment.observation.problem
    cells = CellModel(problem, np.ones(problem.space.size), 0.0)
    values = parameters.inputs(x).values
    return cells.k_of(np.array([values[one] for one in problem.unknowns]), list(problem.unknowns).index(name), q)


def as_field(experiment: Experiment, estimates: Estimates, name: str) -> Field:
    """An estimate on the cells, with its determinacy, also if it is a number."""
    (value, sd), space = estimates[name], experiment.problem.parameter_space
    if isinstance(value, Field):
        return value
    values, is_positive = np.full(space.size, value), value > 0 and experiment.is_positive(name)
    return Field(space, values, determinacy_of(values, sd + 0 * values, abs(value), is_positive))
