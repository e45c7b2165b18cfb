"""From a recording to a coefficient map in one call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..fitting.batch import BatchFit
from ..instruments.instrument import SWITCHES, Instrument
from ..io.files import PathName
from ..io.reading import read_recording
from ..io.recording import Recording
from ..io.results.migrations import resumed_law
from ..io.results.result import Result
from ..io.statement import Statement
from ..laws import as_law
from ..least_squares.law import LeastSquaresLaw
from ..least_squares.unknowns import Unknowns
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
from .adaptive import AdaptiveJob, can_adapt
from .domain import abrupt_ends, edge_length, mesh_for_pictures, mesh_for_sensors
from .forecasts import Forecasts
from .job import carry_out
from .lines import LineJob, coarse_line
from .methods import BatchJob, OnlineJob
from .online import estimator_for
from .output import Output
from .record import units_of

METHODS = ("auto", "online", "batch")
HELD = 10_000_000  # frames times nodes, of some 200 to 500 bytes each in a batch fit. A longer recording is left online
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
    setup: tuple[str, dict[str, Any]] | None = None,
) -> Result:
    """Estimate the unknowns of a model from a finished recording, with error bars and a verdict on the model.

    Parameters
    ----------
    recording : a Recording, or a file or xarray.DataArray that `read_recording` opens without further arguments
    model : a Model, the name of a built-in one, or "file.py:name"
    fit, map : terms to estimate as numbers, and as maps: their names, or a dictionary of first guesses. The built-in
        diffusion has diffusivity, loss, ambient, growth, capacity and velocity, and another model has its unknowns.
        For sensors, fit may also name "offsets". Further names are source, boundary_values and initial_state, a wall's
        unknowns, and whatever a function for one of these asks for.
    set : terms to fix, with their values. A Number with an `sd` is known only to within that.
    law : by default "least-squares"; see Estimator
    free_run : see LeastSquaresLaw
    domain : where the sample ends: (left, right) or ((left, right), (bottom, top)), or a Mesh. By default it is the
        rectangle of the pictures, or on a line the interval between the outermost sensors. It may reach to inf.
    shape : "slab", or "cylinder" or "sphere", which make x the radius. By default that of the mesh, or a slab.
    h : the edge length of an even mesh over pictures or a domain. Without it, a batch fit of maps to pictures adapts
        its mesh to them
    order : of the state's elements; by default 3, but 1 for values at vertices
    initial_guess, initial_state, source : as for Estimator and Problem, or a file, or "file.py:name"
    boundary, boundary_values : see Problem. The values may be "file.py:name". They, the source and the first state
        may also be "fit", for one unknown number.
    instrument : an Instrument, or "file.py:name". fit and set may name its parts, such as response, fading or lag.
    suspects : whether a batch fit seeks the cause of a residual that is not noise, by fitting the likely ones
    unknown, substeps, preconditioner : see Estimator and BatchFit
    method : "online" is one pass of the law and "batch" a BatchFit. "auto" is the second, but for the published law,
        for the robust law on a long recording, and for a recording too long to hold in memory.
    length_unit, time_unit : labels, by default the file's; nothing is converted
    out : a folder for the checkpoint, result.npz and result.png
    overwrite, resume : what to do if it holds an earlier run
    progress : show a progress bar, on a terminal
    live : show the frame, the model, the estimate and the misfit as they change, in a notebook or a window
    smooth : terms to estimate as smooth maps, which have few unknowns. A map of the built-in velocity is one anyway.
    forecast : how long after the last fitted frame to forecast. It is kept as `predicted`, and in forecast.npz.
    hold_out : fit without so many of the last frames, forecast them, and report how well that went
    setup : left to `identify_setup`
    """
    recording = recording if isinstance(recording, Recording) else read_recording(recording)
    method = one_of("method", method, METHODS)
    if order is None:
        order = 3 if recording.grid or recording.sensors else 1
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
    )
    built_in = has_named_terms(statement.equation)
    with Output(out, overwrite, resume) as output, one_pool():
        earlier = output.earlier_settings
        law = resumed_law(_law(law or output.earlier_law, free_run), earlier.get("law", {}))
        is_exact = not getattr(law, "inexact", False)
        forecasts = Forecasts(recording, forecast, hold_out, is_exact)
        recording = forecasts.fitted
        old_mesh = None if earlier.get("adaptive") else output.mesh
        mesh = _mesh(recording, domain, h, statement, old_mesh).changed(shape)
        experiment = statement.experiment(recording, mesh)
        unknowns = Unknowns(experiment)
        units = units_of(unknowns.experiment, built_in, recording, length_unit, time_unit)
        checksum, warnings = recording.survey(of_noise=is_exact)

        options: dict[str, Any] = {"substeps": substeps, "preconditioner": preconditioner}
        # A run that was begun on one mesh is finished on it.
        may_adapt = h is None and not isinstance(domain, Mesh) and earlier.get("adaptive", not earlier)
        line = coarse_line(recording, unknowns) if may_adapt else None
        is_batch = method == "batch" or (method == "auto" and _suits_a_batch_fit(recording, unknowns, law, line))
        adapts = is_batch and may_adapt and (line is not None or can_adapt(recording, unknowns))
        job: OnlineJob | BatchJob
        if adapts and line:
            job = LineJob(unknowns, law, recording, output.mesh or line, **options)
        elif adapts:
            job = AdaptiveJob(experiment, law, recording, domain, output.mesh, **options)
        elif is_batch:
            job = BatchJob(BatchFit.of(experiment, recording.fields(experiment.problem), law, **options), recording)
        else:
            job = OnlineJob(estimator_for(recording, experiment, law, **options), recording)
        job.warnings = warnings + _boundary_warning(recording, job.problem)
        job.derived, job.statement, job.forecasts = statement.derived, statement, forecasts
        if isinstance(job, BatchJob):
            job.suspects = suspects

        settings = {
            "data": recording.origin,
            "data_checksum": checksum,
            "model": model if isinstance(model, str) else repr(model),
            "unknowns": {
                name: {"kind": type(one).__name__} | vars(one)
                for name, one in zip(unknowns.names, unknowns.declared, strict=True)
            },
            "offsets": bool(experiment.sensors and experiment.sensors.offsets),
            "instrument": _described(unknowns.observation.instrument),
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
            "units": units,
            "adaptive": adapts,
        }
        return carry_out(job, settings, output, progress, live)


def _mesh(recording: Recording, domain: Any, h: float | None, statement: Statement, earlier: Mesh | None) -> Mesh:
    if domain is not None and recording.mesh:
        raise InputError("the recording has a mesh of its own, which is its domain; leave the domain out")
    if own := recording.mesh or (domain if isinstance(domain, Mesh) else None):
        if h is not None:
            raise InputError("the recording has a mesh of its own, so h has no effect; leave it out")
        return own
    if recording.sensors:
        return earlier or mesh_for_sensors(
            recording.sensors, domain, h, abrupt_ends(statement.boundary, statement.initial_state)
        )
    assert recording.grid
    h = edge_length(recording.grid, statement.order) if h is None else h
    return earlier or mesh_for_pictures(recording.grid, h, statement.boundary, domain)


def _boundary_warning(recording: Recording, problem: Problem) -> list[str]:
    if recording.sensors or problem.model.held or not np.isnan(next(iter(recording))[1]).any():
        return []
    hidden = np.isnan((first := next(recording.fields(problem))[1].values)[problem.fixed % len(first)])
    if problem.boundary_values is not None or hidden.sum() <= len(hidden) / 2:
        return []
    return [
        "most of the boundary is masked, so its values are guessed. A mask is no wall: crop to the data, or give the "
        "sample's outline with --mesh, and --boundary zero-flux if nothing crosses it"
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


def _suits_a_batch_fit(recording: Recording, unknowns: Unknowns, law: Law, line: Mesh | None) -> bool:
    """One small step a frame cannot learn from a few frames, so the robust law leaves those to least squares."""
    size = len(recording) * unknowns.observation.problem.space.size
    if isinstance(law, RobustLaw) and law.forgetting_time is None and not recording.sensors:
        return len(recording) <= (FAIRLY_SHORT if size <= SMALL else SHORT)
    if getattr(law, "forgetting_time", None):
        return False
    instrument = unknowns.observation.instrument
    needs_all_frames = bool(unknowns.experiment.imposed) or instrument.pattern or instrument.common
    needs_all_frames |= getattr(unknowns.experiment.sensors, "delays", None) is not None
    return isinstance(law, LeastSquaresLaw) and (size <= HELD or line is not None or needs_all_frames)
