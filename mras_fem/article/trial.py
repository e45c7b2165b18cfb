"""One estimator on one benchmark. The truth stays here, on this side of the noise."""

import time
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.sampling import Truth
from ..estimator import Estimator
from ..instruments.noise import Noise
from ..mesh.mesh import Mesh
from .benchmarks import Benchmark, OwnBenchmark
from .settings import Settings

WARM_UP = 3  # frames that are not timed, since they compile and factorise


class Setup:
    """A benchmark on one mesh. Any number of trials can share it."""

    def __init__(self, benchmark: Benchmark | OwnBenchmark, mesh: Mesh) -> None:
        self.benchmark = benchmark
        self.problem = benchmark.problem(mesh)
        self.truth = Truth(mesh, benchmark.coefficient)


class Trial:
    """Adds noise to clean states, feeds them to an estimator, and measures its errors and its time."""

    def __init__(self, settings: Settings, setup: Setup) -> None:
        self.setup, problem = setup, setup.problem
        guess = setup.benchmark.initial_guess if settings.initial_guess is None else settings.initial_guess
        # Darcy's source is drawn anew for each frame, and has no values in between. So every law takes one step.
        self.estimator = Estimator(problem, guess, settings.law, substeps=1, preconditioner=settings.preconditioner)
        self.noise = Noise(problem, settings.noise, settings.noise_model, settings.seed)
        self.clean, self.seconds = np.zeros(problem.space.size), 0.0

    def take(self, t: float, clean: Array) -> None:
        """One frame."""
        z = self.noise(Field(self.setup.problem.space, clean))
        start = time.perf_counter()
        self.estimator.update(t, z)
        seconds = time.perf_counter() - start
        self.clean, self.seconds = clean, seconds + self.seconds * (self.estimator.frames > WARM_UP + 1)

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue."""
        own = {"noise": self.noise.checkpoint(), "clean": self.clean, "seconds": self.seconds}
        return own | {"estimator": self.estimator.checkpoint()}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from a checkpoint."""
        self.estimator.restore(checkpoint["estimator"])
        self.noise.restore(checkpoint["noise"])
        self.clean, self.seconds = checkpoint["clean"], checkpoint["seconds"]

    def errors(self) -> dict[str, float]:
        """The relative L² errors of q and of u, at the last frame."""
        norm = self.setup.problem.forms.norm
        return {
            "parameter_error": self.setup.truth.error(self.estimator.parameter),
            "state_error": norm(self.estimator.state.values - self.clean) / (norm(self.clean) or 1.0),
        }

    def summary(self) -> dict[str, Any]:
        """The errors beside the best approximation, and the cost."""
        frames = self.estimator.frames
        return self.errors() | {
            "best_parameter_error": self.setup.truth.best_error,
            "triangles": len(self.setup.problem.mesh.triangles),
            "steps": frames - 1,
            "ms_per_step": 1e3 * self.seconds / max(frames - WARM_UP, 1),
        }
