"""Recover a coefficient of a diffusion or reaction equation while its frames arrive."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names are imported on first use, so that `mras-fem --help` does not wait for numba and matplotlib.
_MODULES = {
    "errors": ["InputError", "RunError", "ConvergenceError", "DivergenceError"],
    "mesh.mesh": ["Mesh"],
    "assembly.field": ["Field"],
    "assembly.sampling": ["Truth"],
    "problems.model": ["Model"],
    "problems.unknowns": ["Map", "Number"],
    "problems.equations": ["Darcy", "FisherKPP", "NonlinearPotential", "AllenCahn"],
    "problems.sources": ["SeparableSource"],
    "problems.problem": ["Problem"],
    "data.simulation": ["simulate", "manufactured_source"],
    "problems.walls": ["Flux", "Robin"],
    "data.sensors": ["Sensors"],
    "mras.placement": ["place_sensors", "expected_errors"],
    "data.noise": ["Noise"],
    "data.grid": ["PixelGrid"],
    "data.projection": ["ImageProjector"],
    "mras.estimator": ["Estimator"],
    "mras.published": ["PublishedLaw"],
    "mras.robust.law": ["RobustLaw"],
    "mras.stopping": ["StoppingRule"],
    "mras.checking": ["check"],
    "mras.least_squares.law": ["LeastSquaresLaw"],
    "mras.batch": ["BatchFit"],
    "io.recording": ["Recording"],
    "io.reading": ["read_recording"],
    "io.results.result": ["Result"],
    "io.results.paraview": ["export_paraview"],
    "workflow.identify": ["identify"],
    "experiments.each": ["identify_each"],
    "experiments.run": ["run_benchmark"],
    "experiments.study": ["study"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
__all__ = [*sorted(_HOME), "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(".plots", __name__)
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
