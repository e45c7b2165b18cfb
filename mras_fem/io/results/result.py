"""What a run leaves behind: result.npz."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ...arrays import Array
from ...assembly.field import Field
from ...assembly.space import Space
from ...mesh.mesh import Mesh
from .archive import mesh_from_arrays, mesh_to_arrays, read_archive, write_archive
from ..files import RESULT, PathName
from .plain import to_json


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
        geometry = {**mesh_to_arrays(self.mesh), "order": self.state.space.order}
        values = {"parameter": self.parameter.values, "determinacy": self.parameter.determinacy}
        values |= {"state": self.state.values, "true_parameter": self.true_parameter}
        text = {"settings": to_json(self.settings), "summary": to_json(self.summary)}
        write_archive(path, {**geometry, **values, **text, "history": self.history, "snapshots": self.snapshots})

    @classmethod
    def load(cls, path: PathName) -> "Result":
        """Read a result.npz, or the one in a folder."""
        path = Path(path, RESULT) if Path(path).is_dir() else path
        stored = read_archive(
            path, "a result", ("points", "triangles", "order", "parameter", "state", "settings", "summary")
        )
        mesh = mesh_from_arrays(stored)
        parameter = Field(Space(mesh, 0), stored["parameter"], stored.get("determinacy"))
        state = Field(Space(mesh, stored["order"]), stored["state"])
        text = json.loads(stored["settings"]), json.loads(stored["summary"])
        history = stored.get("history", {}), stored.get("snapshots", {})
        return cls(parameter, state, *text, *history, stored.get("true_parameter"))
