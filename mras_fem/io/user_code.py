"""Objects from a user's own Python file, named as file.py:name."""

import runpy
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
        namespace = runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"{path} failed with {type(error).__name__}: {error}") from error
    if name not in namespace:
        raise InputError(f"{path} defines no {name!r}; it has: {', '.join(n for n in namespace if n[0] != '_')}")
    return namespace[name]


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
