"""Nested dictionaries of arrays, numbers and text in one .npz file, with a format version and no pickles."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...assembly.field import Field
from ...assembly.space import Space
from ...errors import InputError
from ...mesh.storage import mesh_from_arrays
from ..files import PathName, atomically, existing, reading

FORMAT_VERSION = 5
DEEPEST = 30  # levels of JSON


def write_archive(path: PathName, content: Mapping[str, Any]) -> None:
    """Write atomically. content["a"]["b"] is stored under the key "a/b", and None is left out."""
    with atomically(Path(path)) as partial, partial.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **dict(_flatten(content, "")))


def read_archive(name: PathName, kind: str, required: Sequence[str]) -> dict[str, Any]:
    """What `write_archive` was given, with the settings and the summary decoded. `kind` names the file in errors."""
    path, content = existing(name), dict[str, Any]()
    with reading(path, kind), path.open("rb") as file, np.load(file) as archive:
        for key, array in archive.items():
            *parents, leaf = key.split("/")
            branch = content
            for parent in parents:
                branch = branch.setdefault(parent, {})
            branch[leaf] = array.item() if array.ndim == 0 else array
        for key in {"settings", "summary"} & content.keys():
            content[key] = _from_json(content[key])
    version = content.pop("format_version", None)
    if not isinstance(version, int):
        raise InputError(f"{path} is not {kind} of mras-fem: it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version} and this release reads up to {FORMAT_VERSION}; upgrade mras-fem")
    if missing := set(required) - set(content):
        raise InputError(f"{path} is not {kind}: it has no {min(missing)}")
    return content


def read_result(path: PathName) -> tuple[dict[str, Any], dict[str, Field]]:
    """All that a result.npz holds, and its "parameter" and "state" as Fields."""
    stored = read_archive(
        path, "a result", ("points", "triangles", "order", "parameter", "state", "settings", "summary")
    )
    mesh = mesh_from_arrays(stored)
    parameter = Field(Space(mesh, 0), stored["parameter"], stored.get("determinacy"))
    state = Field(Space(mesh, stored["order"], list(map(str, stored.get("species", "u")))), stored["state"])
    return stored, {"parameter": parameter, "state": state}


def _from_json(text: str) -> dict[str, Any]:
    level: list[Any] = [found := json.loads(text)]
    for _ in range(DEEPEST):
        branches = [one.values() if isinstance(one, dict) else one for one in level if isinstance(one, dict | list)]
        level = [entry for branch in branches for entry in branch]
    if level or not isinstance(found, dict):
        raise ValueError("its summary or its settings are nested unlike any that we write")
    return found


def _flatten(content: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}/")
        elif value is not None:
            if np.asarray(value).dtype == object:
                raise TypeError(f"{prefix}{key} could be stored only by pickling")
            yield prefix + key, value
