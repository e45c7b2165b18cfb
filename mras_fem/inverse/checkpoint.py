"""A fit as nested dictionaries of numbers and arrays, and back. docs/results.md has the keys."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..mesh.storage import mesh_from_arrays, mesh_to_arrays
from .cost import Cost
from .data import Data
from .experiment import Experiment
from .fit import Iterate
from .forward import ForwardModel
from .grid import Grid
from .law import LeastSquaresLaw
from .parameters import Parameters
from .point import Point
from .priors import FieldPrior
from .weights import Weights

PROGRESS = "steps", "rounds_left", "adaptations", "screenings", "is_idle", "is_searched", "finished", "converged"
LEARNT = "size", "weight", "squares", "trend", "determined"  # of a field's prior
MISMATCH = "the checkpoint comes from another mesh, order or law; use the settings that made it"


def store_iterate(now: Iterate) -> dict[str, Any]:
    """Its `values` alone are enough for a later format to go on from."""
    point, model = now.point, now.point.cost.model
    return {name: getattr(now, name) for name in PROGRESS} | {
        "values": np.array(list(point.run.inputs.values.values())),
        "x": point.x,
        "parameters": store_parameters(point.parameters),
        "weights": asdict(point.cost.weights),
        "grid": store_grid(model.grid),
        "model": {name: getattr(model, name) for name in ("knots", "order", "restarts", "gain")},
        "data": {"outliers": model.data.outliers, "as_read": model.data.as_read},
    }


def restore_iterate(stored: Mapping[str, Any], data: Data, law: LeastSquaresLaw, tolerance: float) -> Iterate:
    """The inverse, for the same data."""
    if np.shape(stored["data"]["outliers"]) != data.frames.shape:
        raise InputError(MISMATCH)
    data = replace(data, **stored["data"])
    model = ForwardModel(data, restore_grid(stored.get("grid"), data.experiment, tolerance), **stored["model"])
    parameters = restore_parameters(stored["parameters"], model, law)
    if len(stored["x"]) != parameters.size:
        raise InputError(MISMATCH)
    point = Point.at(Cost(model, parameters, Weights(**stored["weights"])), stored["x"])
    return Iterate(point, **{name: stored[name] for name in PROGRESS})


def store_parameters(parameters: Parameters) -> dict[str, Any]:
    """The scales, and what has been learnt of each field's prior, by the number of its unknown."""
    priors = {
        str(number): {name: getattr(block.prior, name) for name in LEARNT}
        for number, block in enumerate(parameters.coefficients)
        if isinstance(block.prior, FieldPrior)
    }
    return {"scales": np.array(list(parameters.scales.values())), "is_whole": parameters.is_whole, "priors": priors}


def restore_parameters(stored: Mapping[str, Any], model: ForwardModel, law: LeastSquaresLaw) -> Parameters:
    """The inverse."""
    names = list(model.data.experiment.unknowns)
    if len(names) != len(stored["scales"]):
        raise InputError(MISMATCH)
    parameters = Parameters.of(model, law, dict(zip(names, stored["scales"].tolist(), strict=True)), stored["is_whole"])
    for number, learnt in stored.get("priors", {}).items():
        block = parameters.coefficients[int(number)]
        if not isinstance(block.prior, FieldPrior) or len(block.prior.squares) != len(learnt["squares"]):
            raise InputError(MISMATCH)
        parameters = parameters.changed(block.name, prior=replace(block.prior, **learnt))
    return parameters


def store_grid(grid: Grid) -> dict[str, Array] | None:
    """Its mesh, unless that is the experiment's own."""
    return None if grid.fine is grid.experiment else mesh_to_arrays(grid.problem.mesh)


def restore_grid(stored: Mapping[str, Any] | None, experiment: Experiment, tolerance: float) -> Grid:
    """The inverse."""
    grid = Grid(experiment, experiment, tolerance)
    return grid.on(mesh_from_arrays(stored)) if stored else grid
