"""Settings and summaries as JSON holds them."""

import json
import math
import os
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ...mras.law import Law


def to_json(value: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(plain(value), allow_nan=False)


def plain(value: Any) -> Any:
    """A value made of numbers, text, lists and dictionaries. Large arrays and functions are only described."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        if value.size <= 64:
            return plain(value.tolist())
        content = value.astype(str) if value.dtype == object else value
        return f"an array of shape {value.shape} and checksum {zlib.crc32(content.tobytes())}"
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if is_dataclass(value):
        named = {"name": value.name} if hasattr(value, "name") else {}
        return plain(named | {entry.name: getattr(value, entry.name) for entry in fields(value)})
    if isinstance(value, Law):
        return plain({"name": value.name} | vars(value))
    return str(value) if isinstance(value, os.PathLike) else getattr(value, "__name__", type(value).__name__)
