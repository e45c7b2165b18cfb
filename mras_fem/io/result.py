"""What a run leaves behind: result.npz."""

import json
import math
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.space import Space
from ..errors import InputError
from ..mesh.mesh import Mesh
from .archive import read_archive, write_archive
from .files import PathName

RESULT = "result.npz"


@dataclass(eq=False, repr=False)
class Result:
    """An estimate with its settings and history. docs/results.md lists the keys.

    Attributes
    ----------
    parameter, state : Fields. The parameter carries its determinacy.
    settings, summary : what was asked for, and what came out, as plain JSON values
    history : curves, each of shape (k,), against "time" or, for a batch fit, "step"
    snapshots : fields at a few of those times or steps, each of shape (s, ...)
    true_parameter : (m,) the triangle means of the truth, where it is known
    """

    parameter: Field
    state: Field
    settings: dict[str, Any]
    summary: dict[str, Any]
    history: dict[str, Array] = field(default_factory=dict)
    snapshots: dict[str, Array] = field(default_factory=dict)
    true_parameter: Array | None = None

    def __repr__(self) -> str:
        return f"Result({self.summary})"

    @property
    def mesh(self) -> Mesh:
        """The mesh of both fields."""
        return self.parameter.mesh

    @cached_property
    def clock(self) -> str:
        """What the history runs along: "time" or "step"."""
        return "time" if "time" in self.history else "step"

    def save(self, path: PathName) -> None:
        """Write a .npz file that plain numpy.load opens."""
        mesh = self.mesh
        geometry = {"points": mesh.points, "triangles": mesh.triangles, "order": self.state.space.order}
        if mesh.regions is not None:
            geometry["regions"] = np.array(mesh.regions.tolist())
        values = {"parameter": self.parameter.values, "determinacy": self.parameter.determinacy}
        values |= {"state": self.state.values, "true_parameter": self.true_parameter}
        text = {"settings": to_json(self.settings), "summary": to_json(self.summary)}
        write_archive(path, {**geometry, **values, **text, "history": self.history, "snapshots": self.snapshots})

    @classmethod
    def load(cls, path: PathName) -> "Result":
        """Read a result.npz, or the one in a folder."""
        path = Path(path, RESULT) if Path(path).is_dir() else path
        stored = read_archive(path, "a result")
        try:
            mesh = Mesh(stored["points"], stored["triangles"], regions=stored.get("regions"))
            parameter = Field(Space(mesh, 0), stored["parameter"], stored.get("determinacy"))
            state = Field(Space(mesh, stored["order"]), stored["state"])
            text = json.loads(stored["settings"]), json.loads(stored["summary"])
        except KeyError as error:
            raise InputError(f"{path} is not a result: it has no {error}") from None
        history = stored.get("history", {}), stored.get("snapshots", {})
        return cls(parameter, state, *text, *history, stored.get("true_parameter"))


def to_json(value: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(plain(value), allow_nan=False)


def plain(value: Any) -> Any:
    """A value as JSON holds it. Large arrays and functions are only described."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.size <= 64 else f"an array of shape {value.shape}"
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if is_dataclass(value):
        named = {"name": value.name} if hasattr(value, "name") else {}
        return plain(named | {entry.name: getattr(value, entry.name) for entry in fields(value)})
    return str(value) if isinstance(value, Path) else getattr(value, "__name__", type(value).__name__)
