"""From a recording to a coefficient map in one call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, SpaceTimeFunction
from ..data.grid import PixelGrid
from ..errors import InputError
from ..io.files import PathName
from ..io.maps import read_guess, read_source
from ..io.reading import read_recording
from ..io.recording import Recording
from ..io.results.result import Result
from ..io.units import choose_unit
from ..io.user_code import as_model
from ..mesh.generation import TYPICAL_AREA
from ..mesh.mesh import Mesh
from ..mras.batch import BatchFit
from ..mras.catalogue import as_law
from ..mras.estimator import Estimator
from ..mras.law import Law
from ..mras.least_squares.law import LeastSquaresLaw
from ..mras.robust.law import RobustLaw
from ..mras.unknowns import Unknowns
from ..problems.choices import Names, choose_terms, has_named_terms
from ..problems.model import Model
from ..problems.problem import Problem
from ..validation import one_of, positive, whole
from .job import carry_out
from .methods import BatchJob, OnlineJob
from .output import Output

METHODS = ("auto", "online", "batch")
TRIANGLES = 1500  # in the default mesh, if the pictures have the pixels for so many
HELD = 25_000_000  # frames times nodes that a batch fit keeps in memory. More are read again in each pass
SHORT = 30, 100  # frames: the robust law gives way to a batch fit up to the first, and up to the second if they are
SMALL = 1_500_000  # fewer than so many times nodes
TERM_UNITS = {
    "loss": "1/{time}",
    "growth": "1/{time}",
    "velocity_x": "{length}/{time}",
    "velocity_y": "{length}/{time}",
}


def identify(
    recording: Recording | PathName,
    model: Model | str = "darcy",
    *,
    fit: Names = None,
    map: Names = None,
    set: Mapping[str, float] | None = None,
    law: Law | str | None = None,
    free_run: bool = False,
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
    """Estimate the unknowns of a model from a finished recording, with error bars and a verdict on the model.

    Parameters
    ----------
    recording : a Recording, or a file that `read_recording` opens without further arguments
    model : a Model, the name of a built-in one, or "file.py:name"
    fit, map : terms to estimate as numbers, and as maps: their names, or a dictionary of first guesses. The built-in
        diffusion has diffusivity, loss, ambient, growth, capacity and velocity, and another model has its unknowns.
    set : terms to fix, with their values
    law : by default "least-squares"; see Estimator
    free_run : see LeastSquaresLaw
    h : the edge length of the mesh that is laid over pictures
    order : of the state's elements; by default 3 for pictures, and 1 for values at vertices
    initial_guess, source : as for Estimator and Problem, or a file, or "file.py:name"
    boundary, boundary_values : see Problem
    unknown, substeps, preconditioner : see Estimator and BatchFit
    method : "online" is one pass of the law and "batch" a BatchFit. "auto" is the second, but for the published law,
        and for the robust law on a long recording.
    length_unit, time_unit : labels, by default the file's; nothing is converted
    out : a folder for the checkpoint, result.npz and result.png
    overwrite, resume : what to do if it holds an earlier run
    progress : show a progress bar, on a terminal
    """
    recording = recording if isinstance(recording, Recording) else read_recording(recording)
    given, method = as_model(model), one_of("method", method, METHODS)
    equation = choose_terms(given, fit, map, set)
    order = (3 if recording.grid else 1) if order is None else whole("order", order, 1, 4)
    if recording.mesh and h is not None:
        raise InputError("the recording has a mesh of its own, so h has no effect; leave it out")
    units = _units(equation, has_named_terms(given), recording, length_unit, time_unit)
    output = Output(out, overwrite, resume)
    law = _law(law or output.earlier_settings.get("law", {}).get("name", "least-squares"), free_run)
    mesh = recording.mesh or output.mesh or _mesh(recording.grid, h, order, boundary)  # type: ignore[arg-type]
    known_source = read_source(source, recording, mesh)
    problem = Problem(mesh, equation, known_source, boundary=boundary, boundary_values=boundary_values, order=order)
    guess, (checksum, warnings) = read_guess(initial_guess, recording, mesh), recording.survey()

    options: dict[str, Any] = {"unknown": unknown, "substeps": substeps, "preconditioner": preconditioner}
    job: OnlineJob | BatchJob
    if method == "batch" or (method == "auto" and _suits_a_batch_fit(recording, problem, law)):
        fits = len(recording) * problem.space.size <= HELD
        frames = recording.fields(problem) if fits else lambda: recording.fields(problem)
        job = BatchJob(BatchFit(problem, frames, guess, law, **options), recording)
    else:
        job = OnlineJob(Estimator(problem, guess, law, **options), recording)

    job.warnings, job.built_in = warnings + _boundary_warning(recording, problem), has_named_terms(given)
    settings = {
        "data": recording.origin,
        "data_checksum": checksum,
        "model": model if isinstance(model, str) else repr(model),
        "unknowns": {name: {"kind": type(one).__name__} | vars(one) for name, one in equation.unknowns.items()},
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
        "fingerprint": _fingerprint(problem, recording, Unknowns(problem, guess).guesses),
    }
    return carry_out(job, settings, output, progress)


def _mesh(grid: PixelGrid, h: float | None, order: int, boundary: str | Mapping[str, str]) -> Mesh:
    """By default the nodes are no closer than the pixels, and each side has two triangles or more."""
    sides = np.ptp(grid.x), np.ptp(grid.y)
    if h is None:
        pixel = max(sides[0] / (len(grid.x) - 1), sides[1] / (len(grid.y) - 1))
        h = min(max(np.sqrt(np.prod(sides) / TYPICAL_AREA / TRIANGLES), 0.9 * order * pixel), min(sides) / 2)
    if positive("h", h) > max(sides):
        raise InputError(
            f"h = {h:g} exceeds the picture, which is {sides[0]:g} by {sides[1]:g}; give it in those units"
        )
    # Coordinates that begin half a pixel from zero are the centres of cells, so a wall is half a pixel further out.
    corners = np.array([[grid.x.min(), grid.y.min()], [grid.x.max(), grid.y.max()]])
    halves = np.array(sides) / (np.array(grid.shape[::-1]) - 1) / 2
    for (end, axis), side in zip(np.ndindex(2, 2), ("left", "bottom", "right", "top"), strict=True):
        condition = boundary.get(side) if isinstance(boundary, Mapping) else boundary
        if condition == "zero-flux" and abs((grid.x, grid.y)[axis].min() / halves[axis] - 1) < 1e-3:
            corners[end, axis] += (2 * end - 1) * halves[axis]
    return Mesh.rectangle(corners[0], corners[1], h)


def _boundary_warning(recording: Recording, problem: Problem) -> list[str]:
    hidden = np.isnan(next(recording.fields(problem))[1].values[problem.fixed])
    if problem.boundary_values is not None or hidden.sum() <= len(hidden) / 2:
        return []
    return [
        "most of the boundary is masked, so its values are guessed. A mask is no wall: crop to the data, or give the "
        "sample's outline with --mesh, and --boundary zero-flux if nothing crosses it"
    ]


def _law(given: Law | str, free_run: bool) -> Law:
    law = as_law(given)
    if not free_run:
        return law
    if not isinstance(law, LeastSquaresLaw):
        raise InputError(f"a free run is a setting of the least-squares law, not of the {law.name} law")
    return replace(law, free_run=True)


def _suits_a_batch_fit(recording: Recording, problem: Problem, law: Law) -> bool:
    """One small step a frame cannot learn from a few frames, so the robust law leaves those to least squares."""
    if isinstance(law, RobustLaw) and law.forgetting_time is None and not problem.model.beyond_the_article():
        return len(recording) <= SHORT[len(recording) * problem.space.size <= SMALL]
    return isinstance(law, LeastSquaresLaw)


def _units(model: Model, built_in: bool, recording: Recording, length: str | None, time: str | None) -> dict[str, Any]:
    """An unknown's unit is known if it is the diffusivity itself, or a term of the built-in diffusion."""
    length = choose_unit(length, recording.units.get("length"), "--pixel-size")
    time = choose_unit(time, recording.units.get("time"), "--dt")
    named = {}
    for name in model.unknowns if length and time else ():
        samples = np.array([0.5, 2.0])
        if model.k_term.arguments == (name,) and np.array_equal(model.k_term({name: samples}), samples):
            named[name] = f"{length}²/{time}"
        elif built_in and name in TERM_UNITS:
            named[name] = TERM_UNITS[name].format(length=length, time=time)
    return {"length": length, "time": time, "parameter": named.get(model.first), "estimates": named}


@np.errstate(all="ignore")
def _fingerprint(problem: Problem, recording: Recording, guesses: list[Array | None]) -> Array:
    """Numbers that change with what the other settings can only name: functions, and the geometry."""
    model, mesh, samples = problem.model, problem.mesh, np.array([0.37, 1.9])
    arguments = {name: samples + n for n, name in enumerate(model.unknowns)} | {"u": np.array([0.6, 2.3])}
    arguments |= dict(zip("xy", mesh.centres[[0, -1]].T, strict=True)) | {"t": recording.times.mean()}
    k, *others = (term(arguments) + np.zeros(2) for term in model.terms)
    numbers = [k, *(others or [np.zeros(2)]), mesh.areas.sum(), problem.free.sum()]
    numbers += [np.ptp(recording.grid.x), np.ptp(recording.grid.y)] if recording.grid else []
    numbers += [np.linalg.norm(values) for values in guesses if values is not None]
    for t in recording.times[[0, len(recording) // 2, -1]]:
        problem.impose_boundary_values(t, boundary := np.zeros(problem.space.size))
        numbers += [np.linalg.norm(problem.source_moments(t)[-1]), np.linalg.norm(boundary)]
    return np.hstack(numbers)
