"""True coefficients for the darcy benchmark, from public data sets or plain arrays."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..validation import finite_array, whole
from .files import PathName, existing
from .readers.formats import read_array
from .readers.hints import Hints
from .readers.variables import ARRAY_SUFFIXES, open_variables


def read_coefficient(name: PathName, sample: int = 0) -> Array:
    """A matrix [y, x]: a sample of a PDEBench file's nu[sample, x, y], or of an array [sample, y, x] or [y, x]."""
    path = existing(name)
    variables = open_variables(path) if path.suffix.lower() in ARRAY_SUFFIXES else {}
    nu = variables.get("nu")
    if nu and len(nu.shape) == 3 and path.suffix.lower() != ".npz":
        sample = whole("sample", sample, 0, nu.shape[0] - 1)
        return nu.load(slice(sample, sample + 1))[0].T
    is_paired = set(variables) == {"x", "y"}  # data sets for operator learning pair an input x with an output y
    values = read_array(path, Hints({"variable": "x" if is_paired else nu and "nu"}))
    samples = values if values.ndim == 3 else values[None]
    return samples[whole("sample", sample, 0, len(samples) - 1)]


def checked_coefficient(given: Any) -> Array:
    """A matrix of positive diffusivities. Booleans stand for the two phases 1 and 0.1."""
    values = finite_array("the coefficient", given)
    values = np.where(values, 1.0, 0.1) if np.asarray(given).dtype == bool else values
    if values.ndim != 2 or min(values.shape) < 2 or not (values > 0).all():
        raise InputError("the coefficient must be a matrix of positive numbers, or of booleans for two phases")
    return values
