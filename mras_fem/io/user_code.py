"""Objects from a user's own Python file, named as file.py:name."""

import ast
import importlib
import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..problems.equations import MODELS
from ..problems.model import Model
from .files import existing


def names_code(text: Any) -> bool:
    """Whether this is a reference into a Python file."""
    return isinstance(text, str) and (".py:" in text or text.endswith(".py"))


def load_object(reference: str) -> Any:
    """Run the file, and return what it calls by that name."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"say which object of {reference} is meant, as in {reference}:name")
    path = existing(file)
    try:
        with _neighbours_of(path):
            namespace = runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"{path} failed with {type(error).__name__}: {error}") from error
    if name not in namespace:
        raise InputError(f"{path} defines no {name!r}; it has: {', '.join(n for n in namespace if n[0] != '_')}")
    return namespace[name]


def imported_neighbours(path: Path) -> dict[str, list[Path]]:
    """The files of each module or package in a Python file's folder that it imports, directly or not."""
    found: dict[str, list[Path]] = {}
    waiting = [path]
    while waiting:
        for name in sorted(_imports(waiting.pop()) - found.keys()):
            if files := [*path.parent.glob(f"{name}.py"), *sorted(path.parent.glob(f"{name}/**/*.py"))]:
                found[name] = files
                waiting += files
    return found


def _imports(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, OSError, ValueError):  # running the file will say what is wrong
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return {name.partition(".")[0] for name in names}


@contextmanager
def _neighbours_of(path: Path) -> Iterator[None]:
    """Let a file import those beside it, as a script can. They are then forgotten, since another folder has its own."""
    new = imported_neighbours(path).keys() - sys.modules.keys()
    sys.path.insert(0, folder := str(path.absolute().parent))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(folder)
        for name in [name for name in sys.modules if name.partition(".")[0] in new]:
            del sys.modules[name]


def as_model(given: Model | str) -> Model:
    """A Model from a built-in name, or from file.py:name, which may also be a class or function that makes one."""
    model: Any = (
        load_object(str(given)) if names_code(given) else MODELS.get(given) if isinstance(given, str) else given
    )
    try:
        model = model() if callable(model) else model
    except TypeError:
        model = None
    if not isinstance(model, Model):
        raise InputError(
            f"the model must be one of {', '.join(MODELS)}, or a Model as file.py:name; {given!r} is neither"
        )
    return model
