"""The law on a finished recording: pass after pass, with θ held during each. That is the Gauss-Newton method.

The first passes fit one value for each unknown, its *level*, so that a first guess hardly matters. Then the maps are
set free, and the passes fit their *shapes*.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ...arrays import Array
from ...assembly.field import Field
from ...assembly.quadrature import triangle_rule
from ...assembly.sampling import triangle_means
from ...errors import ConvergenceError, DivergenceError, InputError
from ...problems.poles import find_pole
from ..groups import Groups
from ..law import Frames
from ..quality import MOST_SYSTEMATIC, Review
from ..uncertainty import Findings
from .bias import noise_bias
from .coordinates import Coordinates, Layout, Point
from .errors import confounded
from .learner import Learner, Sweep
from .pace import ACCURACY
from .posterior import Posterior
from .prior import Roughness
from .verdict import missing_term

FIRST_FRAMES = 17  # from which the scales and the first values are taken
MOST_PASSES = 40  # for the levels, and as many again for the shapes
ROUNDS = 4  # of learning the roughness, in each pass
SETTLED = 0.15  # standard deviations: a shorter step, in the mean square, ends a fit of levels
SETTLED_MAP = 0.3  # and of maps, whose last passes change the error by far less than that
ROUGHLY = 1.5  # standard deviations: after a shorter step, a map is good enough to choose a mesh by
LEVELLED = 0.05  # of an unknown's size: a shorter step of the levels starts the causal law's recursion
LEVELLED_ROUGHLY = 0.3  # and sets the maps of a batch fit free, since their passes correct the levels too
LITTLE = 0.01  # of the residual's sum of squares
SLACK = 0.01  # by which a whole step may raise the cost, since the regressor is rough
SHORTEST = 0.01  # share of a step that is tried
SHORTEST_MAP = 0.1  # and for maps, whose passes are dear
LEAPS = 10, 100, 1000  # the factors of the diffusivities that are tried if a fit of sensors explains them badly
REGROUPINGS = 6  # passes after which the groups of a large mesh stay as they are


@dataclass(frozen=True)
class Position:
    """All that one pass hands to the next."""

    point: Point
    roughness: Roughness
    last_step: Array  # (K, m) as it was proposed
    share: float = 1.0  # of a proposed step that is taken
    passes: int = 0  # with the present kind of layout


class Passes:
    """Fits the frames that `frames()` yields, anew at each call. With `levels_only`, the maps are never set free.

    Attributes
    ----------
    sweep, posterior : of the last pass
    shown : the numbers of the frames that a pass keeps, with the model's readings, for the review
    steps : how many have been taken
    finished, converged : whether the fit has ended, and whether that is because it has settled
    """

    def __init__(self, learner: Learner, frames: Callable[[], Frames], levels_only: bool = False) -> None:
        self.learner, self._frames = learner, frames
        self._has_shapes = learner.has_shapes and not levels_only
        self._levels_only = levels_only
        self._rough_levels = learner.has_shapes or levels_only
        if len(first := list(islice(frames(), FIRST_FRAMES))) < 2:
            raise InputError(f"a fit needs at least 2 frames, not {len(first)}")
        self.coordinates, point = learner.start(*map(np.array, zip(*first, strict=True)))
        self.position = Position(point, learner.first_roughness(), 0 * point.theta)
        self.layout = learner.levels(self.coordinates)
        self.steps, self.finished, self.converged = 0, False, False
        self.shown: Collection[int] = ()

    @cached_property
    def sweep(self) -> Sweep:
        """The pass with the present θ."""
        try:
            return self._sweep(self.layout, self.position.point)
        except ConvergenceError as error:
            raise DivergenceError(
                f"the model blows up with the first guess ({error}); give another. If it has a logarithm or a root of "
                "u, keep that defined where noise makes u negative, with np.maximum"
            ) from error

    @cached_property
    def posterior(self) -> Posterior:
        """What that pass says."""
        position = self.position
        return self.learner.posterior(
            self.coordinates, self.layout, position.point, self.sweep.information, position.roughness, ROUNDS
        )

    @cached_property
    def findings(self) -> Findings:
        """The estimates. Those of a finished fit are corrected for the noise's bias."""
        bias = self.bias() if self.finished and not self._levels_only else np.zeros(self.layout.size)
        point = self.coordinates.move(self._moved(self._last_share), -bias, self.layout)
        return self.learner.findings(self.posterior, point, bias)

    def run(self) -> "Passes":
        """Take steps until the fit is finished."""
        while not self.finished:
            self.step()
        return self

    @np.errstate(all="ignore")
    def step(self) -> None:
        """One Gauss-Newton step, shortened until it does not raise the cost."""
        if self.finished:
            return
        position, posterior = self.position, self.posterior
        proposed = posterior.step[self.layout.columns]
        if (
            self._has_settled(proposed, SETTLED_MAP if self.layout.shaping else SETTLED)
            or position.passes >= MOST_PASSES
        ):
            self._end_stage(converged=position.passes < MOST_PASSES)
            return
        share = self._share(proposed)
        cost = posterior.cost(position.point, self.sweep.information)
        while share >= (SHORTEST_MAP if self.layout.shaping else SHORTEST):
            point, layout = self._moved(share), self.layout
            if layout.shaping and position.passes < REGROUPINGS:
                point, layout = self._regrouped(point, layout)
            try:
                sweep = self._sweep(layout, point)
                if posterior.cost(point, sweep.information) <= (1 + SLACK * share) * cost:
                    self.adopt(Position(point, posterior.roughness, proposed, share, position.passes + 1), layout)
                    self.sweep, self.steps = sweep, self.steps + 1
                    return
            except ConvergenceError:
                pass
            share /= 3
        # No step helps. Where the residual is large, a rough regressor can get no nearer than this.
        self._end_stage(converged=self._has_settled(proposed, 1.0))

    def has_taken_shape(self) -> bool:
        """Whether the maps are near enough to their final shapes to choose a mesh by them."""
        return self.layout.shaping and self._has_settled(self.posterior.step[self.layout.columns], ROUGHLY)

    def take_over(self, other: "Passes") -> None:
        """Go on from a fit of the same frames on another mesh."""
        old, new = other.learner.problem, self.learner.problem
        values = other.coordinates.values(other._moved(other.position.share if other.has_taken_shape() else 0).theta)
        means = [triangle_means("a map", new.mesh, Field(old.parameter_space, row), triangle_rule(5)) for row in values]
        theta = np.clip(self.coordinates.theta(np.array(means)), *self.coordinates.bounds.T[..., None])
        point, layout = self._regrouped(replace(self.position.point, theta=theta), None)
        # λ is for lengths in units of the mesh's spacing.
        weights = other.posterior.roughness.weights * new.mesh.spacing / old.mesh.spacing
        roughness = replace(self.learner.first_roughness(), weights=weights)
        self.adopt(Position(point, roughness, 0 * theta), layout)
        self.steps, self.shown = other.steps + 1, other.shown

    def adopt(self, position: Position, layout: Layout, coordinates: Coordinates | None = None) -> None:
        """Go on from there."""
        self.position, self.layout, self.coordinates = position, layout, coordinates or self.coordinates
        for name in "sweep", "posterior", "findings":
            vars(self).pop(name, None)

    @np.errstate(all="ignore")
    def review(self) -> Review:
        """The verdict on the present estimate, from the last pass."""
        learner = self.learner
        coordinates = self.coordinates
        posterior = self.posterior
        findings = self.findings
        last = self.sweep
        variation = last.quality.variation / coordinates.scales.amplitude**2 / learner.model.unit
        names, positive = np.array(coordinates.names), coordinates.positive[:, 0]
        vague = positive & (findings.determinacies < 0.5).all(axis=1) | np.isinf(findings.sds).all(axis=1)
        is_blank = last.quality.is_noise or not variation
        term, effect, wall_shift = (None, 0.0, 0.0) if is_blank else missing_term(posterior, variation)
        return Review(
            last.quality,
            last.samples,
            term,
            effect,
            confounded(posterior, findings.sds / coordinates.slopes(self.position.point.theta)),
            names[1:][vague[1:]].tolist(),
            names[posterior.held[self.layout.columns].mean(axis=1) > 0.5].tolist(),
            last.course.pace.hurried,
            peclet=learner.model.dynamics.peclet(last.course.u, last.course.t),
            wall_shift=wall_shift,
            pole=find_pole(learner.model.dynamics, last.extremes, last.course.t),
            leap=learner.model.observation.leap(last.quality.variation),
        )

    @np.errstate(all="ignore")
    def states(self) -> list[Array]:
        """The state at each frame, with the present estimate."""
        model, frames = self.learner.model, iter(self._frames())
        model.use(self.coordinates, self.learner.levels(self.coordinates), self._moved(self._last_share))
        course = model.start(*next(frames))[0]
        states = [course.u]
        for t, z in frames:
            states.append((course := model.predict(course, t, z)).u)
            course = model.close(course)[0] if model.is_due(course, self.learner.quickly) else course
        return states

    @np.errstate(all="ignore")
    def bias(self) -> Array:
        """By how much the noise has moved each column of θ, (p,). It may take two passes."""
        return noise_bias(self.learner, self._frames, self.position.point, self.sweep, self.posterior)

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue."""
        counters = {"steps": self.steps, "finished": self.finished, "converged": self.converged}
        counters["shaping"] = self.layout.shaping
        return {
            "position": asdict(self.position),
            "groups": np.array([g.groups for g in self.layout.groups]),
            **counters,
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from a checkpoint. That of a format-1 batch fit holds q, from which the fit goes on."""
        position, layout = self.position, self.learner.levels(self.coordinates)
        if stored := checkpoint.get("position"):
            position = Position(
                **stored | {"point": Point(**stored["point"]), "roughness": Roughness(**stored["roughness"])}
            )
            groups = [Groups(self.learner.problem.mesh, labels) for labels in checkpoint["groups"]]
            layout = Layout(groups, len(position.point.extras), bool(checkpoint["shaping"]))
        else:
            position = replace(
                position, point=replace(position.point, theta=self.coordinates.theta(checkpoint["q"][None]))
            )
        self.adopt(position, layout)
        self.steps = int(checkpoint["steps"])
        self.finished, self.converged = (bool(checkpoint.get(name)) for name in ("finished", "converged"))

    @property
    def _last_share(self) -> float:
        """The last step of a fit that has settled is too short to need a pass of its own."""
        return self.position.share if self.converged else 0.0

    def _has_settled(self, proposed: Array, deviations: float) -> bool:
        """Whether the mean of (δ / sd)² over each unknown is below deviations², and nothing else is still moving."""
        position, posterior = self.position, self.posterior
        scale = self.coordinates.magnitudes(position.point.theta)
        allowed = deviations * np.hypot(
            np.sqrt(posterior.fineness * posterior.V.diagonal())[self.layout.columns], ACCURACY * scale
        )
        if self._rough_levels and not self.layout.shaping:
            allowed = np.maximum(allowed, (LEVELLED_ROUGHLY if self._has_shapes else LEVELLED) * scale)
        loosening = (
            posterior.roughness.weights < 0.8 * position.roughness.weights
        ).any()  # a map is still taking shape
        # The extras are settled once their step would change the frames by little beside the residual. σ² would not
        # do here, since it is huge while a wrong first state leaves a smooth residual.
        extras, information = self.layout.extras, self.sweep.information
        moving = posterior.step[extras] @ information.H[extras, extras] @ posterior.step[extras]
        little = LITTLE * information.squares if deviations < 1 else len(position.point.extras) * posterior.variance
        settled = (((proposed / allowed) ** 2).mean(axis=1) < 1).all() and moving <= little
        return bool(settled and not loosening)

    def _share(self, proposed: Array) -> float:
        """A rough regressor may overshoot. If the share s of a step a led to a step b, take s / (1 - b / a)."""
        position, p = self.position, self.layout.size
        before, after = (self.layout.by_column(step, 0.0) for step in (position.last_step, proposed))
        pull = self.sweep.information.H[:p, :p] @ before.astype("f4")
        ratio = pull @ after / (pull @ before) if pull @ before > 0 else 0.0
        return float(np.clip(position.share / (1 - ratio), 0.1, 1)) if ratio < 1 else 1.0

    def _moved(self, share: float) -> Point:
        return self.coordinates.move(self.position.point, self.posterior.step, self.layout, share)

    def _regrouped(self, point: Point, old: Layout | None) -> tuple[Point, Layout]:
        layout = self.learner.shapes(self.coordinates, point.theta, old)
        return replace(point, theta=layout.pool(point.theta)), layout

    def _leaps(self) -> bool:
        """Too small a diffusivity is a trap: it reaches no sensor, or a whole period late. Leave it, if that helps."""
        position = self.position
        rows = self.coordinates.diffusive[:, None] & self.coordinates.positive
        if not (self.learner.model.has_sensors and rows.any() and self.sweep.quality.systematic > MOST_SYSTEMATIC):
            return False
        for factor in LEAPS:
            theta = np.minimum(position.point.theta + rows * np.log(factor), self.coordinates.bounds[:, 1:])
            with suppress(ConvergenceError):
                sweep = self._sweep(self.layout, point := Point(theta, 0 * position.point.extras))
                if sweep.information.squares < 0.8 * self.sweep.information.squares:
                    self.adopt(Position(point, position.roughness, 0 * theta, passes=position.passes + 1), self.layout)
                    self.sweep, self.steps = sweep, self.steps + 1
                    return True
        return False

    def _end_stage(self, converged: bool) -> None:
        vars(self).pop("findings", None)
        if not self.layout.shaping and self.position.passes < MOST_PASSES and self._leaps():
            return
        if self.layout.shaping or not self._has_shapes:
            self.finished, self.converged = True, converged
            return
        point, layout = self._regrouped(self._moved(self.position.share if converged else 0), None)
        self.adopt(Position(point, self.learner.first_roughness(), 0 * point.theta), layout)
        self.steps += 1

    @np.errstate(all="ignore")
    def _sweep(self, layout: Layout, point: Point) -> Sweep:
        return self.learner.sweep(self.coordinates, layout, point, self._frames(), self.shown)
