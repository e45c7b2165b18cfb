"""Errors that the error bars do not hold, to first order, from the columns of perturbations.py.

If a fault of the size α changes the whitened readings by C α, allowing for it moves a number by -α a · C, where a is
the data's influence on that number. The Schur complement says how large α may be without showing in the residual.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..mras.estimates import Estimate, Estimates
from .alternatives import AMBIENT, CAPACITY, LOSS, Alternative, advection, undetectable_for
from .data import FEW_SENSORS
from .experiment import Experiment
from .perturbations import Perturbations
from .sides import has_movable_sides
from .uncertainty import Uncertainty

OFF = 0.01  # the systematic error that is supposed
MOST_ANSWERS = 3
SIGNIFICANT = 30.0  # the fall of ‖r‖², in units of the noise, that a missing term must bring. Chance gives about 1
AS_GOOD = 0.8  # of the largest fall: a simpler term that brings as much is named
FAINT = 0.005  # of the signal: the least effect for which a term is named
NEAR = 0.0025  # of the domain's side: a boundary that is off by less is in its place


class MissingTerm(NamedTuple):
    """What the residual asks for, its share of the signal, and for "wall" how far out that lies."""

    name: str | None = None
    effect: float = 0.0
    shift: float = 0.0


def answers_of(experiment: Experiment) -> list[str]:
    """What an experiment is made for: its first unknown, and the next few numbers of the model or its storage."""
    problem, admissible = experiment.observation.problem, experiment.admissible
    own = (problem.model.uses | problem.in_storage) - experiment.observation.instrument.parts.keys()
    pairs = zip(admissible.names, admissible.groups, strict=True)
    numbers = [name for name, groups in pairs if len(groups.labels) == 1 and name in own]
    return list(dict.fromkeys([admissible.names[0], *numbers]))[:MOST_ANSWERS]


class SystematicErrors:
    """At a minimum. Each is computed when it is asked for."""

    def __init__(self, uncertainty: Uncertainty) -> None:
        self._uncertainty, self._point = uncertainty, uncertainty.point
        self.perturbations = Perturbations(uncertainty.point)

    @cached_property
    def sensitivities(self) -> dict[str, dict[str, float]]:
        """How far each answer moves if all lengths are larger by OFF, if all times are, or if a sensor is moved.

        For sensors there are two more: `zero`, if all read too high by OFF of their range, and `delay`, if all are late
        by the shortest time between two readings. On a line whose boundary values are given there is `film`, if each
        holds only behind a layer like OFF of the domain. The first unknown must be a number.
        """
        data, problem = self._point.data, self._point.cost.model.grid.problem
        answers = answers_of(data.experiment)
        if answers[0] not in self._uncertainty.names:
            return {}
        errors = {"length": ("length", OFF), "clock": ("clock", OFF)}
        if problem.mesh.dimension == 1 and problem.boundary_values is not None and len(problem.fixed):
            errors["film"] = "film", OFF
        if sensors := data.observation.sensors:
            errors["zero"] = "offset", OFF * np.ptp(self._point.run.readings)
            if len(gaps := np.diff(data.times[data.seen.any(axis=1)])) and not data.experiment.steady:
                errors["delay"] = "lag", gaps.min()
            places = {
                name: where for name, where in sensors.coordinates.items() if name not in data.experiment.unknowns
            }
            worst = self._most_influential(places, answers[0])
            errors |= {name: (f"place{axis}:{sensor}", OFF) for name, (sensor, axis) in worst.items()}
        moves = self._moves([column for column, _ in errors.values()])
        return {
            name: {cause: float(size * moves[name][n]) for n, (cause, (_, size)) in enumerate(errors.items())}
            for name in answers
        }

    @cached_property
    @np.errstate(all="ignore")
    def undetectable(self) -> list[tuple[Alternative, dict[str, Estimate]]]:
        """For each common fault, the numbers that a fit of it would give. A field has none."""
        point, found = self._point, []
        alternatives = list(undetectable_for(point))
        if len(self._uncertainty.names) < len(point.parameters.coefficients) or not alternatives:
            return []
        schur = self.perturbations.schur([column for one in alternatives for column in one.columns], iterations=1)
        all_moves, inflation = self._moves(schur.names), point.residual.inflation
        for one in alternatives:
            addition, estimates = schur.adding(one.columns), {}
            for name, every in all_moves.items():
                (value, sd), moves = self._uncertainty.estimates[name], every[list(map(schur.names.index, one.columns))]
                added = inflation * moves @ addition.covariance @ moves
                estimates[name] = Estimate(float(value + moves @ addition.values), float(np.sqrt(sd**2 + added)))
            found.append((one, estimates))
        return found

    @cached_property
    def estimates(self) -> Estimates:
        """Those of the fit. If the place of the sides is an unknown, the error bars of the numbers hold that too."""
        found, sd = copy(self._uncertainty.estimates), self._point.data.experiment.boundary_sd
        if sd and self._uncertainty.names and has_movable_sides(self._point.cost.model):
            variance = self.perturbations.schur(["wall"]).adding(["wall"], sd**-2).covariance[0, 0]
            for name, moves in self._moves(["wall"]).items():
                found[name] = found[name]._replace(sd=float(np.sqrt(found[name].sd ** 2 + moves[0] ** 2 * variance)))
        return found

    @cached_property
    def gap(self) -> tuple[float, float] | None:
        """That of the Perturbations, if what happens in it could move the first answer by two error bars."""
        name, gap = self._point.parameters.coefficients[0].name, self.perturbations.gap
        if gap is None or name not in self._uncertainty.names:
            return None if self._point.residual.is_noise else gap
        found = self.perturbations.schur(["gap"]).adding(["gap"], precision=1.0)
        reach = abs(self._moves(["gap"])[name][0]) * np.hypot(found.values[0], np.sqrt(found.covariance[0, 0]))
        return gap if reach > 2 * self._uncertainty.estimates[name].sd else None

    @cached_property
    @np.errstate(all="ignore")
    def missing_term(self) -> MissingTerm:
        """The linear test: which term would lower the residual most, with all unknowns free to move too."""
        point, residual = self._point, self._point.residual
        problem = point.cost.model.grid.problem
        is_faint = residual.is_noise and len(point.data.times) > 4
        if (
            is_faint
            and not (residual.systematic and has_movable_sides(point.cost.model))
            or len(problem.model.moving) > 1
            or point.cost.model.gain
            and point.parameters.law.inexact
        ):
            return MissingTerm()
        terms = {"loss": LOSS.columns}
        if problem.model.k_uses.isdisjoint(problem.unknowns):
            terms["diffusivity"] = ("diffusivity",)
        if has_movable_sides(point.cost.model):
            terms["wall"] = ("wall",)
        terms |= {
            "ambient": AMBIENT.columns,
            "velocity": advection(problem.mesh.dimension).columns,
            "capacity": CAPACITY.columns,
        }
        terms = {"wall": terms["wall"]} if is_faint else terms  # it acts on a thin strip, and yet moves a diffusivity
        schur = self.perturbations.schur(column for columns in terms.values() for column in columns)
        additions = {name: schur.adding(columns) for name, columns in terms.items()}
        least, most = SIGNIFICANT * residual.noise_variance, max(one.fall for one in additions.values())
        as_good = [name for name in terms if not additions[name].fall < AS_GOOD * most]
        best = min(as_good, key=lambda name: len(set(terms[name]).difference(problem.unknowns)))
        fall, value = additions[best].fall, float(additions[best].values[0])
        effect = float(np.sqrt(fall / max(residual.signal, fall, 1e-300)))
        is_real = (
            fall > max(least, residual.lagged / 5) and residual.variation > 2 * residual.noise_variance * residual.count
        )
        if not is_real or (abs(value) < NEAR * problem.mesh.side if best == "wall" else effect < FAINT):
            return MissingTerm()
        return MissingTerm("growth" if best == "loss" and value < 0 else best, effect, value)

    def _moves(self, columns: list[str]) -> dict[str, Array]:
        """How far each number moves, in its own unit, for α = 1 in each of some columns."""
        point, found = self._point, self.perturbations.columns(columns)
        influences = self._uncertainty.influences.reshape(point.data.frames.size, -1)
        moves = -np.array([found[name].ravel() @ influences for name in columns])
        slopes = [block.slopes(point.x[point.parameters.slices[block.name]])[0] for block in point.parameters.numbers]
        return dict(zip(self._uncertainty.names, (moves * slopes).T, strict=True))

    def _most_influential(self, places: dict[str, tuple[int, int]], answer: str) -> dict[str, tuple[int, int]]:
        influence = self._uncertainty.influences[..., self._uncertainty.names.index(answer)]
        by_sensor = (influence**2).sum(axis=0).reshape(self._point.data.observation.shape).sum(axis=0)
        least = np.sort(by_sensor)[-FEW_SENSORS:][0]
        return {name: where for name, where in places.items() if by_sensor[where[0]] >= least}
