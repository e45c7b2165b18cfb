"""From a recording to a coefficient field in one call."""

from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..batch import BatchFit
from ..errors import InputError
from ..forecasting.places import Places
from ..instruments.instrument import SWITCHES, Instrument
from ..instruments.pixels import Pixels
from ..inverse.adaptation import edge_length
from ..inverse.data import FEW_SENSORS
from ..inverse.experiment import Experiment
from ..inverse.law import LeastSquaresLaw
from ..inverse.outlook import Outlook
from ..io.files import PathName
from ..io.places import as_domain
from ..io.reading import read_recording
from ..io.recording import Recording
from ..io.results.experiment import stated
from ..io.results.migrations import resumed_law
from ..io.results.result import Result
from ..io.statement import Statement
from ..laws import as_law
from ..mesh.mesh import Mesh
from ..mras.law import Law
from ..mras.robust.law import RobustLaw
from ..problems.choices import Names, as_dictionary, has_named_terms
from ..problems.model import Model
from ..problems.problem import Problem
from ..problems.unknowns import Map
from ..problems.walls import Condition
from ..solvers.threads import one_pool
from ..validation import one_of, whole
from .batch import fit_in_a_batch
from .domain import abrupt_ends, boundary_sd, mesh_below_pictures, mesh_for_pictures, mesh_for_sensors
from .following import unless_diverged
from .forecasts import Forecasts
from .online import fit_online
from .output import Output
from .progress import ticking
from .record import units_of
from .task import Task

METHODS = ("auto", "online", "batch")
COARSE = 10  # intervals, on which a batch fit of numbers on a line begins
HELD = 40_000_000  # frames times nodes and places, of some 100 bytes each in a batch fit, or twice that for sensors
SHORT = 30  # frames: with no more, the robust law gives way to a batch fit
FAIRLY_SHORT = 100  # and with no more than these, if that is cheap:
SMALL = 1_500_000  # frames times nodes


def identify(
    recording: Any,
    model: Model | str = "darcy",
    *,
    fit: Names = None,
    map: Names = None,
    set: Mapping[str, Any] | None = None,
    law: Law | str | None = None,
    free_run: bool = False,
    domain: Any = None,
    shape: str | None = None,
    h: float | None = None,
    order: int | None = None,
    initial_guess: Any = None,
    initial_state: Any = None,
    source: Any = None,
    boundary: Condition | Mapping[str, Condition] = "dirichlet",
    boundary_values: Any = None,
    instrument: Instrument | str | None = None,
    suspects: bool = True,
    alternatives: Collection[str] | None = None,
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
    live: bool = False,
    smooth: Names = None,
    forecast: Any = None,
    hold_out: int | None = None,
    steady: bool = False,
    setup: tuple[str, dict[str, Any]] | None = None,
    together: Callable[[BatchFit], BatchFit] | None = None,
) -> Result:
    """Estimate the unknowns of a model from a finished recording, with error bars and a test of the model.

    Parameters
    ----------
    recording : a Recording, or a file or xarray.DataArray that `read_recording` opens without further arguments
    model : a Model, the name of a built-in one, or "file.py:name"
    fit, map : terms to estimate as numbers, and as fields: their names, or a dictionary of initial guesses. The
        built-in diffusion has diffusivity, loss, ambient, growth, capacity and velocity, and another model has its
        unknowns. For sensors, fit may also name "offsets". Further names are source, boundary_values and initial_state,
        the unknowns of a boundary condition, and whatever a function for one of these asks for.
    set : terms to fix, with their values. A Number with an `sd` is known only to within that.
    law : by default "least-squares"; see Estimator
    free_run : see LeastSquaresLaw
    domain : where the sample ends: (left, right) or ((left, right), (bottom, top)), three such pairs, or a Mesh. By
        default it is that of the pictures, or on a line the interval between the outermost sensors. A line may reach to
        inf. Pictures of a body show its top face.
    shape : "slab", or "cylinder" or "sphere", which make x the radius. By default that of the mesh, or a slab.
    h : the edge length of an even mesh over pictures or a domain. Without it, a batch fit of fields to pictures adapts
        its mesh to them
    order : of the state's elements; by default 3, but 1 for values at vertices, 2 for a linear equation on a mesh that
        adapts to a field, and mostly 2 in a body
    initial_guess, initial_state, source : as for Estimator and Problem, or a file, or "file.py:name"
    boundary, boundary_values : see Problem. The values may be "file.py:name". They, the source and the initial
        condition may also be "fit", for one unknown number.
    instrument : an Instrument, or "file.py:name". fit and set may name its parts, such as response, fading or lag.
    suspects : whether a batch fit seeks the cause of a residual that is not noise, by fitting the likely ones
    alternatives : the kinds of fault that make sense, such as ["lag", "drift"]. No other is tried or listed.
    unknown, substeps, preconditioner : see Estimator and BatchFit
    method : "online" is one pass of the law and "batch" a BatchFit. "auto" is the second, but for the published law,
        for the robust law on a long recording, and for a recording too long to hold in memory.
    length_unit, time_unit : labels, by default the file's; nothing is converted
    out : a folder for the checkpoint, result.npz and result.png
    overwrite, resume : what to do if it holds an earlier run
    progress : show a progress bar on a terminal, and print the first answer before causes are sought
    live : show the frame, the model, the estimate and the misfit as they change, in a notebook or a window
    smooth : terms to estimate as smooth fields, which have few unknowns. The built-in velocity is always one.
    forecast : how long after the last fitted frame to forecast. It is kept as `predicted`, and in forecast.npz.
    hold_out : fit without so many of the last frames, forecast them, and report how well that went
    steady : whether each frame is the equilibrium under the source and the boundary values of its time
    setup, together : left to `identify_setup`, and to `identify_each`
    """
    recording = recording if isinstance(recording, Recording) else read_recording(recording)
    method = one_of("method", method, METHODS)
    body = _body(recording, domain)
    if may_lower := order is None:
        is_volume = recording.grid is not None and recording.grid.z is not None
        is_large = body and not (is_volume and unknown == "uniform")  # a field, or a thin layer, needs many cells
        order = 1 if not (recording.grid or recording.sensors) else 2 if is_large else 3
    statement = Statement(
        model=model,
        fit=fit,
        map=as_dictionary(map) | {name: Map(guess, by="smooth") for name, guess in as_dictionary(smooth).items()},
        set=set,
        source=source,
        boundary=boundary,
        boundary_values=boundary_values,
        initial_state=initial_state,
        initial_guess=initial_guess,
        instrument=instrument,
        unknown=unknown,
        order=whole("order", order, 1, 4),
        shape=shape,
        setup=setup,
        steady=bool(steady),
    )
    if steady:
        idle = {"forecast": forecast, "hold-out": hold_out, "substeps": substeps, "method": method == "online" or None}
        for flag in [flag for flag, value in idle.items() if value is not None]:
            raise InputError(f"steady states do not follow one another, so --{flag} has no meaning; leave it out")
        method = "batch"
    built_in = has_named_terms(statement.equation)
    with Output(out, overwrite, resume) as output, one_pool():
        earlier = output.earlier_settings
        law = resumed_law(_law(law or output.earlier_law, free_run), earlier.get("law", {}))
        is_exact = not getattr(law, "inexact", False)
        old_mesh = None if earlier.get("adaptive") else output.mesh
        mesh, as_read = _mesh(recording, domain, h, statement, old_mesh).changed(shape), recording
        if body and recording.grid and recording.grid.z is None:
            recording = _of_a_face(recording, mesh, statement)
        forecasts = Forecasts(recording, forecast, hold_out, is_exact)
        recording = forecasts.fitted
        experiment = statement.experiment(recording, mesh)
        as_read = as_read if len(as_read) == len(recording) else as_read.first(len(recording))
        with ticking("reading", progress):
            checksum, warnings = as_read.survey(of_noise=is_exact, is_movie=not steady)

        # A run that was begun on one mesh, or by one method, is finished so.
        may_adapt = (
            h is None and not (isinstance(domain, Mesh) or recording.mesh) and earlier.get("adaptive", not earlier)
        )
        line = _on_a_coarse_line(experiment) if may_adapt else None
        chosen = output.earlier_method if method == "auto" else method
        is_batch = chosen == "batch" or chosen == "auto" and _suits_a_batch_fit(recording, line or experiment, law)
        if recording.grid and (is_batch or isinstance(law, LeastSquaresLaw)):
            is_placed = domain is not None or recording.mesh
            experiment = replace(
                experiment, sensors=recording.grid, boundary_sd=0.0 if is_placed else boundary_sd(recording.grid)
            )
        adapts = bool(is_batch and may_adapt and (line or _can_adapt(experiment)))
        if adapts and may_lower and experiment.has_fields and mesh.dimension == 2 and experiment.problem.is_linear:
            # Where no reaction sharpens a front, the field needs more cells than the state does.
            order = earlier.get("order", 2)
            statement, experiment = replace(statement, order=order), experiment.on(mesh, order)
        if adapts and output.mesh:
            experiment = experiment.on(output.mesh)
        elif adapts and line:
            experiment = line

        settings = {
            "data": recording.origin,
            "data_checksum": checksum,
            "model": model if isinstance(model, str) else repr(model),
            "unknowns": {name: {"kind": type(one).__name__} | vars(one) for name, one in experiment.unknowns.items()},
            "offsets": bool(recording.sensors and experiment.places.offsets),
            "instrument": _described(experiment.observation.instrument),
            "domain": domain,
            "shape": shape,
            "initial_state": initial_state,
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
            "units": units_of(experiment, built_in, recording, length_unit, time_unit),
            "adaptive": adapts,
        } | ({"steady": True} if steady else {})
        options = {"substeps": substeps, "preconditioner": preconditioner}
        warnings += _boundary_warning(recording, experiment.problem)
        task = Task(recording, statement, experiment, law, options, settings, warnings, suspects, alternatives)
        checkpoint = output.earlier_run(task.settings_on(experiment.problem.mesh))
        if output.finished:
            result = output.finished
        elif is_batch:
            result = fit_in_a_batch(
                task, adapts and not line, checkpoint, output, together, progress=progress, live=live
            )
        else:
            result = fit_online(task, checkpoint, output, progress=progress, live=live)
        is_new = not output.finished
        try:
            with ticking("forecasting" if forecast is not None or hold_out else "saving", progress):
                _add_places(result, task, is_new)
                is_new |= forecasts.add_to(result)
        finally:  # a forecast that fails must not lose the fit
            if is_new:
                with ticking("saving", progress):
                    output.save_result(result)
        return unless_diverged(result)


def _add_places(result: Result, task: Task, is_new: bool) -> None:
    """What a forecast needs to know of the experiment."""
    recording, experiment = task.recording, task.experiment
    if result.mesh is not experiment.problem.mesh:
        experiment = experiment.on(result.mesh)
    picture = deque(recording, maxlen=1)[0][1] if recording.grid else None
    experiment = replace(experiment, sensors=experiment.sensors if recording.grid or recording.sensors else None)
    result.known_places = Places(experiment, recording.grid, picture, not (recording.grid or recording.sensors))
    if is_new and result.outlook:
        in_initial_state = any(term.uses & experiment.unknowns.keys() for term in experiment.initial_terms)
        outlook = Outlook.from_arrays(result.outlook)
        result.stated = stated(task.statement, recording, result.known_places, outlook, in_initial_state)


def _on_a_coarse_line(experiment: Experiment) -> Experiment | None:
    """What diffuses is smooth, so a few sensors and numbers seldom need more. The fit refines it if they do."""
    mesh, observation = experiment.problem.mesh, experiment.observation
    is_even_line = mesh.dimension == 1 and mesh.areas.std() < 1e-6 * mesh.areas.mean()
    if not is_even_line or len(observation.names) > FEW_SENSORS or experiment.initial_state is not None:
        return None
    if not experiment.problem.is_linear or experiment.has_fields:
        return None
    return _moved(experiment, Mesh.interval(mesh.bounds.min(), mesh.bounds.max(), mesh.side / COARSE, shape=mesh.shape))


def _can_adapt(experiment: Experiment) -> bool:
    """Whether pictures are fitted with numbers alone, or with a field that has a value for each cell."""
    mesh, by_cell = experiment.problem.mesh, any(groups.per_triangle for groups in experiment.admissible.groups)
    if experiment.observation.sensors or experiment.has_fields and not by_cell:
        return False
    if mesh.dimension == 3:
        return by_cell and _moved(experiment, Mesh.box(mesh.bounds[0], mesh.bounds[1], mesh.side)) is not None
    return _moved(experiment, Mesh.rectangle(mesh.bounds[0], mesh.bounds[1], mesh.side)) is not None


def _moved(experiment: Experiment, mesh: Mesh) -> Experiment | None:
    """None if something was given by cell or by node of its own mesh."""
    with suppress(InputError):
        other = experiment.on(mesh)
        _ = other.admissible, other.known_state
        return other
    return None


def _body(recording: Recording, domain: Any) -> bool:
    """Whether the domain has three dimensions."""
    if mesh := recording.mesh or (domain if isinstance(domain, Mesh) else None):
        return mesh.dimension == 3
    return len(as_domain(domain)) == 3 if domain is not None else bool(recording.grid and recording.grid.z is not None)


def _of_a_face(recording: Recording, mesh: Mesh, statement: Statement) -> Recording:
    recording = recording.on_top_of(mesh)
    if statement.boundary_values is None and len(statement.experiment(recording, mesh).problem.fixed):
        raise InputError(
            "pictures of one face do not give the values on the others; give each face a condition with --boundary, as "
            "in top=flux:1,bottom=zero-flux,... or zero-flux for all, or give --boundary-values"
        )
    return recording


def _mesh(recording: Recording, domain: Any, h: float | None, statement: Statement, earlier: Mesh | None) -> Mesh:
    if domain is not None and recording.mesh:
        raise InputError("the recording has a mesh of its own, which is its domain; leave the domain out")
    if own := recording.mesh or (domain if isinstance(domain, Mesh) else None):
        if h is not None:
            raise InputError("the recording has a mesh of its own, so h has no effect; leave it out")
        return own
    if recording.sensors:
        abrupt, is_radius = (
            abrupt_ends(statement.boundary, statement.initial_state),
            statement.shape not in (None, "slab"),
        )
        return earlier or mesh_for_sensors(recording.sensors, domain, h, abrupt, is_radius)
    assert recording.grid
    if recording.grid.z is None and _body(recording, domain):
        return earlier or mesh_below_pictures(as_domain(domain), h)
    h = edge_length(recording.grid, statement.order) if h is None else h
    return earlier or mesh_for_pictures(recording.grid, h, statement.boundary, domain)


def _boundary_warning(recording: Recording, problem: Problem) -> list[str]:
    if recording.sensors or problem.model.held or not np.isnan(next(iter(recording))[1]).any():
        return []
    hidden = np.isnan((first := next(recording.fields(problem))[1].values)[problem.fixed % len(first)])
    if problem.boundary_values is not None or hidden.sum() <= len(hidden) / 2:
        return []
    return [
        "most of the boundary is masked, so its values are guessed. A mask is no boundary: crop to the data, or give "
        "the sample's outline with --mesh, and --boundary zero-flux if nothing crosses it"
    ]


def _described(instrument: Instrument) -> dict[str, Any]:
    known = {name: value for name, value in instrument.declared.items() if isinstance(value, float)}
    return {"known": sorted(known.items()), **{name: getattr(instrument, name) for name in SWITCHES}}


def _law(given: Law | str, free_run: bool) -> Law:
    law = as_law(given)
    if not free_run:
        return law
    if not isinstance(law, LeastSquaresLaw):
        raise InputError(f"a free run is a setting of the least-squares law, not of the {law.name} law")
    return replace(law, free_run=True)


def _suits_a_batch_fit(recording: Recording, experiment: Experiment, law: Law) -> bool:
    """One small step a frame cannot learn from a few frames, so the robust law leaves those to least squares."""
    nodes = experiment.problem.space.size
    if isinstance(law, RobustLaw) and law.forgetting_time is None and not recording.sensors:
        return len(recording) <= (FAIRLY_SHORT if len(recording) * nodes <= SMALL else SHORT)
    if not isinstance(law, LeastSquaresLaw) or law.forgetting_time:
        return False
    instrument = experiment.observation.instrument
    needs_all_frames = bool(experiment.imposed & experiment.unknowns.keys()) or instrument.pattern or instrument.common
    needs_all_frames |= getattr(experiment.sensors, "delays", None) is not None or bool(recording.references)
    places = Pixels.for_mesh(recording.grid, nodes) if recording.grid else experiment.observation.positions
    size = len(recording) * (nodes + experiment.problem.space.copies * len(places))
    return needs_all_frames or size <= HELD / (2 if recording.sensors else 1)
