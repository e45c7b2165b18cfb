"""The vector x of all that is unknown, as a list of blocks. Each has a name, a basis, a transform and a prior.

A coefficient is a constant, a value for each region or cell, or a smooth field. The other blocks are corrections to
what the data provide: the initial condition and the Dirichlet values. A change of x by 1 counts as large.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, issparse, kron
from scipy.sparse.linalg import LinearOperator

from ..arrays import Array
from ..instruments.observation import SMOOTHING
from ..mesh.partition import partition
from ..mras.penalty import penalty_for
from ..problems.groups import Groups
from .data import FEW_SENSORS, Data
from .forward import ForwardModel, Inputs
from .law import LeastSquaresLaw
from .priors import FieldPrior, Quadratic, gaussian

MODES = 64  # cosines, at most, in an initial condition that the data do not show
FINEST = 0.03  # of the distance between pixels: see `finest_detail`
MOST_COLUMNS = 2100  # of the dense Hessian, for one field. The cells of a larger one share
SHARED_COLUMNS = 1200


@dataclass(frozen=True, eq=False)
class Coefficient:
    """Its values on the cells are basis @ (scale · exp(x)) if it is `positive`, and else basis @ (scale · x).

    Attributes
    ----------
    limits : the least and the largest value
    prior : a mean and a standard deviation, or that of a field, or none
    """

    name: str
    groups: Groups
    scale: float
    positive: bool
    limits: tuple[float, float]
    prior: tuple[float, float] | FieldPrior | None = None

    @property
    def size(self) -> int:
        """How many coordinates it has."""
        return len(self.groups.labels)

    @cached_property
    def basis(self) -> csr_array:
        """(cells, size)."""
        groups = self.groups
        count = len(groups.groups)
        return csr_array(groups.bells if groups.is_smooth else (np.ones(count), groups.groups, np.arange(count + 1)))

    def values(self, x: Array) -> Array:
        """(size,) -> (cells,)."""
        return self.groups.bells @ self.own(x) if self.groups.is_smooth else self.own(x)[self.groups.groups]

    def own(self, x: Array) -> Array:
        """The value for which each coordinate stands."""
        return self.scale * (np.exp(x) if self.positive else x)

    def slopes(self, x: Array) -> Array:
        """The derivatives of those."""
        return self.own(x) if self.positive else np.full(len(x), self.scale)

    def jacobian(self, x: Array) -> csr_array:
        """That of `values`, (cells, size)."""
        matrix = copy(self.basis)
        matrix.data = matrix.data * self.slopes(x)[matrix.indices]
        return matrix

    def coordinates(self, values: Any) -> Array:
        """The x that comes nearest to values (cells,), or to one value."""
        own = self.groups.mean(values + np.zeros(len(self.groups.groups)))
        return np.clip(self._inverse(own), *self.bounds)

    def typical(self, x: Array) -> float:
        """The median of a positive one, and else the root mean square, or at least the scale."""
        own, areas = self.own(x), self.groups.areas
        if not self.positive:
            return max(float(np.sqrt(areas @ own**2 / areas.sum())), self.scale)
        order = own.argsort()
        return float(own[order[areas[order].cumsum().searchsorted(areas.sum() / 2)]])

    @cached_property
    def bounds(self) -> Array:
        """The limits, in terms of x."""
        return self._inverse(np.array(self.limits))

    def quadratic(self, x: Array) -> Quadratic:
        """Its prior."""
        if isinstance(self.prior, FieldPrior):
            return self.prior.at(self.values(x), self.jacobian(x))
        mean, sd = self.prior or (0.0, np.inf)
        return gaussian((self.own(x) - mean) / sd, self.slopes(x) / sd)

    @np.errstate(divide="ignore")
    def _inverse(self, own: Array) -> Array:
        return np.log(np.maximum(own, 0) / self.scale) if self.positive else own / self.scale


@dataclass(frozen=True, eq=False)
class Correction:
    """basis @ x is added to one of the Inputs, the `target`, which has this `shape`. Before any data, each x is 0 ± 1.

    Attributes
    ----------
    large : whether it has too many coordinates for a dense Hessian
    roughness : xᵀ roughness x counts like the square of a datum's error
    """

    name: str
    target: str
    basis: Any
    shape: tuple[int, int]
    large: bool
    roughness: csr_array | None = None
    bounds = np.array([-np.inf, np.inf])

    @property
    def size(self) -> int:
        """How many coordinates it has."""
        return int(self.basis.shape[1])

    @cached_property
    def transposed(self) -> Any:
        """That of the basis."""
        return self.basis.T

    def quadratic(self, x: Array, weight: float) -> Quadratic:
        """Its prior, if a datum that is off by the state's amplitude has the squared residual `weight`."""
        if self.roughness is None:
            return gaussian(x, np.ones(len(x)))
        matrix = csr_array(weight * self.roughness)
        matrix.setdiag(matrix.diagonal() + 1)
        return Quadratic(float(x @ (matrix @ x)) / 2, matrix @ x, matrix, np.empty((len(x), 0)))


@dataclass(frozen=True, eq=False)
class Parameters:
    """The blocks, one after another. Unless it `is_whole`, each field is a constant, and the data are taken as read."""

    law: LeastSquaresLaw
    coefficients: tuple[Coefficient, ...]
    corrections: tuple[Correction, ...]
    is_whole: bool

    @classmethod
    def of(
        cls, model: ForwardModel, law: LeastSquaresLaw, scales: Mapping[str, float], is_whole: bool = True
    ) -> "Parameters":
        """Those of the model's experiment. `scales` has a typical value of each unknown."""
        data, mesh, admissible = model.data, model.data.experiment.problem.mesh, model.data.experiment.admissible
        constant, coefficients = Groups(mesh, "uniform"), []
        for name, declared, groups in zip(admissible.names, admissible.declared, admissible.groups, strict=True):
            limits = declared.limits(law.bounds) if name == admissible.names[0] else declared.limits()
            positive = data.experiment.is_positive(name)
            limits = max(limits[0], 0.0) if positive else limits[0], limits[1]
            groups = groups if is_whole else constant
            prior: Any = (declared.guess, sd) if (sd := getattr(declared, "sd", None)) else None
            if len(groups.labels) > 1:
                penalty = penalty_for(mesh, groups, law.regularisation, law.strength, of_pictures=data.is_image)
                prior = penalty and FieldPrior.start(penalty, scales[name], has_trend=data.is_image)
            coefficients.append(Coefficient(name, groups, scales[name], positive, limits, prior))
        return cls(law, tuple(coefficients), corrections_of(model, is_whole and not data.as_read), is_whole)

    @property
    def blocks(self) -> tuple[Coefficient | Correction, ...]:
        """All of them."""
        return *self.coefficients, *self.corrections

    @property
    def scales(self) -> dict[str, float]:
        """Those of the coefficients."""
        return {block.name: block.scale for block in self.coefficients}

    @property
    def numbers(self) -> list[Coefficient]:
        """The coefficients that have one value."""
        return [block for block in self.coefficients if block.size == 1]

    @property
    def regularised(self) -> list[Coefficient]:
        """The fields whose prior is learnt from the data."""
        return [block for block in self.coefficients if isinstance(block.prior, FieldPrior)]

    @property
    def determined(self) -> float:
        """How many values of the coefficients the data determine."""
        return sum(
            1 + block.prior.determined if isinstance(block.prior, FieldPrior) else block.size
            for block in self.coefficients
        )

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each block stands in x."""
        ends = np.cumsum([0, *(block.size for block in self.blocks)]).tolist()
        return {block.name: slice(ends[n], ends[n + 1]) for n, block in enumerate(self.blocks)}

    @cached_property
    def size(self) -> int:
        """That of x."""
        return sum(block.size for block in self.blocks)

    @cached_property
    def bounds(self) -> Array:
        """(2, size)."""
        return np.hstack([np.repeat(block.bounds[:, None], block.size, axis=1) for block in self.blocks])

    @cached_property
    def dense(self) -> csr_array:
        """Z (size, p): the directions in which the Hessian is kept as a dense matrix. A large block has none."""
        return _block_diagonal([_directions(block) for block in self.blocks])

    @property
    def number_directions(self) -> Array:
        """The dense direction of each of the `numbers`."""
        return np.asarray(self.dense.indices[[self.slices[block.name].start for block in self.numbers]])

    def named(self, names: Sequence[str]) -> list[Coefficient]:
        """The coefficients with these names."""
        return [next(block for block in self.coefficients if block.name == name) for name in names]

    def shared(self, x: Array, names: Sequence[str]) -> tuple[Array, Array]:
        """Some numbers free of their scales, a positive one as its logarithm; and the derivatives of those by x."""
        blocks, own = self.named(names), x[[self.slices[name].start for name in names]]
        slopes = np.array([1.0 if block.positive else block.scale for block in blocks])
        return slopes * own + [np.log(block.scale) if block.positive else 0.0 for block in blocks], slopes

    def changed(self, name: str, **attributes: Any) -> "Parameters":
        """With another prior, or other limits, for one coefficient."""
        blocks = (replace(block, **attributes) if block.name == name else block for block in self.coefficients)
        return replace(self, coefficients=tuple(blocks))

    def without_large_blocks(self) -> "Parameters":
        """For an online fit, which takes each frame as it was read."""
        return replace(self, corrections=tuple(block for block in self.corrections if not block.large))

    def sized(self, x: Array) -> "Parameters":
        """With the jumps in each field's prior relative to its typical value at x."""
        found = self
        for block in self.regularised:
            assert isinstance(block.prior, FieldPrior)
            found = found.changed(
                block.name, prior=replace(block.prior, size=block.typical(x[self.slices[block.name]]))
            )
        return found

    def split(self, x: Array) -> dict[str, Array]:
        """x by blocks."""
        return {name: x[where] for name, where in self.slices.items()}

    def vector(self, values: Mapping[str, Any], parts: Mapping[str, Array] | None = None) -> Array:
        """x from the `parts` of another that fit. Else coefficients have `values`, and the rest is 0."""
        found = []
        for block in self.blocks:
            if parts and len(parts.get(block.name, ())) == block.size:
                found.append(np.clip(parts[block.name], *block.bounds))
            else:
                found.append(
                    block.coordinates(values[block.name]) if block in self.coefficients else np.zeros(block.size)
                )
        return np.concatenate(found)

    def inputs(self, x: Array) -> Inputs:
        """What x stands for."""
        added: dict[str, Any] = {"states": 0.0, "boundary": 0.0}
        for block in self.corrections:
            added[block.target] += (block.basis @ x[self.slices[block.name]]).reshape(block.shape)
        return Inputs({block.name: block.values(x[self.slices[block.name]]) for block in self.coefficients}, **added)

    def changes(self, x: Array, directions: Any) -> Inputs:
        """Those of the inputs along some directions (size, c). Sparse ones give sparse changes."""
        values, added = {}, dict[str, Any](states=0.0, boundary=0.0)
        for block in self.blocks:
            own = directions[self.slices[block.name]]
            if not (own.nnz if issparse(own) else own.any()):
                continue
            if isinstance(block, Coefficient):
                values[block.name] = block.jacobian(x[self.slices[block.name]]) @ own
            elif issparse(own):
                added[block.target] = csr_array(block.basis) @ own
            else:
                added[block.target] += (block.basis @ own).reshape(*block.shape, -1)
        return Inputs(values, **added)

    def transposed(self, x: Array, by_input: Inputs) -> Array:
        """The derivatives by x, from those by the inputs."""
        found = np.zeros(self.size)
        for block in self.blocks:
            where = self.slices[block.name]
            if isinstance(block, Correction):
                found[where] = block.transposed @ getattr(by_input, block.target).ravel()
            elif block.name in by_input.values:
                found[where] = block.slopes(x[where]) * (by_input.values[block.name] @ block.basis)
        return found

    def sizes(self, x: Array) -> Array:
        """A change of each coordinate that counts as large."""
        sizes = np.ones(self.size)
        for block in self.coefficients:
            if not block.positive:
                sizes[self.slices[block.name]] = block.typical(x[self.slices[block.name]]) / block.scale
        return sizes

    def prior(self, x: Array, weight: float = 0.0) -> Quadratic:
        """R. See Correction for the weight."""
        parts = [block.quadratic(x[self.slices[block.name]]) for block in self.coefficients]
        parts += [block.quadratic(x[self.slices[block.name]], weight) for block in self.corrections]
        values, gradients, matrices, low_ranks = zip(*parts, strict=True)
        low_rank = np.zeros((self.size, sum(part.shape[1] for part in low_ranks)))
        column = 0
        for where, part in zip(self.slices.values(), low_ranks, strict=True):
            low_rank[where, column : column + part.shape[1]] = part
            column += part.shape[1]
        return Quadratic(sum(values), np.concatenate(gradients), _block_diagonal(matrices), low_rank)


def corrections_of(model: ForwardModel, of_data: bool) -> tuple[Correction, ...]:
    """The modes of an initial condition that is not seen; and, if those `of_data` are wanted, what the frames give."""
    data, problem = model.data, model.data.experiment.problem
    shape, amplitude, found = (len(model.restarts), problem.space.size), data.amplitude, []
    is_unknown = (model.from_data @ model.grid.restriction.T) > 0.5
    is_unknown[:, len(problem.model.moving) * data.observation.space.size :] = False
    is_seen = data.kept.reshape(len(data.times), problem.space.copies, -1).any(axis=(0, 2))
    is_seen = is_seen.repeat(data.observation.space.size)
    is_hidden = is_unknown[0] & ~(is_seen & (data.is_image or data.as_read))
    if is_hidden.any():
        modes = amplitude * _modes(model, is_hidden)
        basis = np.pad(modes, ((0, (shape[0] - 1) * shape[1]), (0, 0)))
        found.append(Correction("initial modes", "states", basis, shape, large=False))
    if of_data and data.is_image and (is_unknown & is_seen).any():
        found.append(_of_initial_condition(data, is_unknown & is_seen))
    if of_data and model.has_boundary_data and (count := int(data.dirichlet.kept.sum())):
        dirichlet, shape = data.dirichlet, (len(data.times), len(problem.fixed))
        expand, project = (lambda c: dirichlet.expand(amplitude * c)), (lambda v: amplitude * dirichlet.project(v))
        basis = LinearOperator((shape[0] * shape[1], count), expand, project, matmat=expand, dtype=float)
        found.append(Correction("boundary values", "boundary", basis, shape, large=True))
    return tuple(found)


def finest_detail(data: Data) -> float:
    """The length below which a fitted initial condition is smooth.

    A nonlinear term turns detail between the pixels into a source that the pixels see. That would fit later noise.
    """
    return (FINEST if data.observation.problem.is_linear else SMOOTHING) * data.observation.spacing


def _of_initial_condition(data: Data, is_unknown: Array) -> Correction:
    """A value for each node."""
    observation, nodes = data.observation, np.flatnonzero(is_unknown)
    each = observation.roughness(finest_detail(data))
    roughness = csr_array(kron(eye_array(is_unknown.size // each.shape[0]), each, format="csr"))[nodes][:, nodes]
    basis = data.amplitude * eye_array(is_unknown.size, format="csc")[:, nodes]
    return Correction("initial condition", "states", basis, is_unknown.shape, large=True, roughness=roughness)


def _modes(model: ForwardModel, is_hidden: Array) -> Array:
    """Cosines over the box at some nodes, (size, modes). One with n half waves has the height 1 / √(1 + n²)."""
    observation, mesh = model.data.observation, model.data.experiment.problem.mesh
    places = np.clip((observation.space.nodes - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0), 0, 1)
    count = (
        np.clip(observation.shape[1], FEW_SENSORS, MODES)
        if mesh.dimension == 1
        else round(MODES ** (1 / mesh.dimension))
    )
    numbers = np.array(list(product(range(count), repeat=mesh.dimension)))
    modes = np.cos(np.pi * places[:, None] * numbers).prod(axis=2) / np.sqrt(1 + (numbers**2).sum(axis=1))
    species = np.flatnonzero(is_hidden.reshape(observation.shape[0], -1).any(axis=1))
    return is_hidden[:, None] * np.kron(np.eye(observation.shape[0])[:, species], modes)


def _block_diagonal(blocks: Sequence[csr_array]) -> csr_array:
    """As SciPy's block_diag, which would sort all the entries anew."""
    rows, columns, entries = np.cumsum([(0, 0, 0), *((*block.shape, block.nnz) for block in blocks)], axis=0).T
    indices = np.concatenate([block.indices + first for block, first in zip(blocks, columns, strict=False)])
    starts = np.concatenate([[0], *(block.indptr[1:] + first for block, first in zip(blocks, entries, strict=False))])
    return csr_array((np.concatenate([block.data for block in blocks]), indices, starts), (rows[-1], columns[-1]))


def _directions(block: Coefficient | Correction) -> csr_array:
    if isinstance(block, Correction) and block.large:
        return csr_array((block.size, 0))
    if isinstance(block, Correction) or block.size <= MOST_COLUMNS:
        return eye_array(block.size, format="csr")
    centres = np.column_stack([block.groups.mean(axis) for axis in block.groups.mesh.centres.T])
    labels = partition(centres, block.groups.areas, SHARED_COLUMNS)
    return csr_array((np.ones(block.size), labels, np.arange(block.size + 1)))
