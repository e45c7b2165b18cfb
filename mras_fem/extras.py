"""Optional dependencies, imported when first used."""

import importlib
from typing import Any

from .errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{purpose} needs {module}, from the extra mras-fem[{extra}]: "
            f'run pip install ".[{extra}]" in a clone of the project, or pip install {module}'
        ) from None
