"""Recover the coefficients of a diffusion or reaction equation from frames or sensors, with error bars."""

import ast as _ast
import pkgutil as _pkgutil
from importlib import import_module as _import_module

__version__ = "0.1.0"

# __init__.pyi lists the public names. Each is imported on first use, so that `mras-fem --help` does not wait for numba.
_HOME = {
    alias.name: statement.module
    for statement in _ast.parse(_pkgutil.get_data(__name__, "__init__.pyi")).body
    if isinstance(statement, _ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOME[name] is None:
        return _import_module(f".{name}", __name__)
    return getattr(_import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
