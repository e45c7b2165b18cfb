"""From a recording to a coefficient map in one call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, SpaceTimeFunction
from ..assembly.sampling import triangle_means
from ..data.grid import PixelGrid
from ..errors import InputError
from ..fitting.batch import BatchFit
from ..io.files import PathName
from ..io.maps import read_guess, read_source
from ..io.reading import read_recording
from ..io.recording import Recording
from ..io.results.result import Result
from ..io.units import choose_unit
from ..io.user_code import as_model
from ..mesh.generation import TYPICAL_AREA
from ..mesh.mesh import Mesh
from ..mras.catalogue import as_law
from ..mras.estimator import Estimator
from ..mras.law import Law
from ..mras.robust.law import RobustLaw
from ..problems.model import Model
from ..problems.problem import Problem
from ..validation import one_of, positive, whole
from .job import carry_out
from .methods import BatchJob, OnlineJob
from .output import Output

METHODS = ("auto", "online", "batch")
TRIANGLES = 1500  # in the default mesh, if the pictures have the pixels for so many
SHORT = 30, 100  # frames: up to the first a recording is fitted as a whole, and up to the second if it is small
SMALL = 1_500_000  # frames times nodes


def identify(
    recording: Recording | PathName,
    model: Model | str = "darcy",
    *,
    law: Law | str = "robust",
    h: float | None = None,
    order: int | None = None,
    initial_guess: Any = None,
    source: Any = None,
    boundary: str | Mapping[str, str] = "dirichlet",
    boundary_values: SpaceTimeFunction | float | None = None,
    unknown: Any = "triangles",
    method: str = "auto",
    substeps: int | None = None,
    preconditioner: str = "auto",
    length_unit: str | None = None,
    time_unit: str | None = None,
    out: PathName | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Estimate the coefficient of a model from a finished recording.

    Parameters
    ----------
    recording : a Recording, or a file that `read_recording` opens without further arguments
    model : a Model, the name of a built-in one, or "file.py:name"
    h : the edge length of the mesh that is laid over pictures
    order : of the state's elements; by default 3 for pictures, and 1 for values at vertices
    initial_guess, source : as for Estimator and Problem, or a file, or "file.py:name"
    boundary, boundary_values : see Problem
    law, unknown, substeps, preconditioner : see Estimator and BatchFit
    method : "online" is one pass of the law and "batch" a BatchFit. "auto" takes the second for a short recording.
    length_unit, time_unit : labels, by default the file's; nothing is converted
    out : a folder for the checkpoint, result.npz and result.png
    overwrite, resume : what to do if it holds an earlier run
    progress : show a progress bar, on a terminal
    """
    recording = recording if isinstance(recording, Recording) else read_recording(recording)
    equation, law, method = as_model(model), as_law(law), one_of("method", method, METHODS)
    order = (3 if recording.grid else 1) if order is None else whole("order", order, 1, 4)
    if recording.mesh and h is not None:
        raise InputError("the recording has a mesh of its own, so h has no effect; leave it out")
    units = _units(equation, recording, length_unit, time_unit)
    output = Output(out, overwrite, resume)
    mesh = recording.mesh or output.mesh or _mesh(recording.grid, h, order)  # type: ignore[arg-type]
    known_source = read_source(source, recording, mesh)
    problem = Problem(mesh, equation, known_source, boundary=boundary, boundary_values=boundary_values, order=order)
    guess, (checksum, warnings) = read_guess(initial_guess, recording, mesh), recording.survey()

    options: dict[str, Any] = {"unknown": unknown, "preconditioner": preconditioner}
    options |= {} if substeps is None else {"substeps": substeps}
    job: OnlineJob | BatchJob
    if method == "batch" or (method == "auto" and _is_short(recording, problem, law)):
        job = BatchJob(BatchFit(problem, recording.fields(problem), guess, law, **options))
    else:
        job = OnlineJob(Estimator(problem, guess, law, **options), recording)

    job.warnings = warnings + _boundary_warning(recording, problem)
    settings = {
        "data": recording.origin,
        "data_checksum": checksum,
        "model": model if isinstance(model, str) else repr(model),
        "law": law,
        "h": h,
        "order": order,
        "initial_guess": initial_guess,
        "source": source,
        "boundary": boundary,
        "boundary_values": boundary_values,
        "unknown": unknown,
        "method": method,
        "substeps": substeps,
        "preconditioner": preconditioner,
        "y_down": recording.y_down,
        "units": units,
        "fingerprint": _fingerprint(problem, recording, guess),
    }
    return carry_out(job, settings, output, progress)


def _mesh(grid: PixelGrid, h: float | None, order: int) -> Mesh:
    """By default the nodes are no closer than the pixels, and each side has two triangles or more."""
    sides = np.ptp(grid.x), np.ptp(grid.y)
    if h is None:
        pixel = max(sides[0] / (len(grid.x) - 1), sides[1] / (len(grid.y) - 1))
        h = min(max(np.sqrt(np.prod(sides) / TYPICAL_AREA / TRIANGLES), 0.9 * order * pixel), min(sides) / 2)
    if positive("h", h) > max(sides):
        raise InputError(
            f"h = {h:g} exceeds the picture, which is {sides[0]:g} by {sides[1]:g}; give it in those units"
        )
    return grid.mesh(h)


def _boundary_warning(recording: Recording, problem: Problem) -> list[str]:
    hidden = np.isnan(next(recording.fields(problem))[1].values[problem.fixed])
    if problem.boundary_values is not None or hidden.sum() <= len(hidden) / 2:
        return []
    return [
        "most of the boundary is masked, so its values are guessed. A mask is no wall: crop to the data, or give the "
        "sample's outline with --mesh, and --boundary zero-flux if nothing crosses it"
    ]


def _is_short(recording: Recording, problem: Problem, law: Law) -> bool:
    longest = SHORT[len(recording) * problem.space.size <= SMALL]
    return isinstance(law, RobustLaw) and law.forgetting_time is None and len(recording) <= longest


def _units(model: Model, recording: Recording, length: str | None, time: str | None) -> dict[str, str | None]:
    """The coefficient's unit is known if it is the diffusivity itself."""
    length = choose_unit(length, recording.units.get("length"), "--pixel-size")
    time = choose_unit(time, recording.units.get("time"), "--dt")
    samples = np.array([0.5, 2.0])
    is_diffusivity = bool(length and time) and np.array_equal(model.k(samples), samples)
    return {"length": length, "time": time, "parameter": f"{length}²/{time}" if is_diffusivity else None}


@np.errstate(all="ignore")
def _fingerprint(problem: Problem, recording: Recording, guess: Any) -> Array:
    """Numbers that change with what the other settings can only name: functions, and the geometry."""
    q, u, model, mesh = np.array([0.37, 1.9]), np.array([0.6, 2.3]), problem.model, problem.mesh
    numbers = [model.k(q), model.r(q, u) + 0 * q, mesh.areas.sum(), problem.free.sum()]
    numbers += [np.ptp(recording.grid.x), np.ptp(recording.grid.y)] if recording.grid else []
    numbers += [] if guess is None else [np.linalg.norm(triangle_means("initial_guess", mesh, guess))]
    for t in recording.times[[0, len(recording) // 2, -1]]:
        problem.impose_boundary_values(t, boundary := np.zeros(problem.space.size))
        numbers += [np.linalg.norm(problem.source_moments(t)[-1]), np.linalg.norm(boundary)]
    return np.hstack(numbers)
