"""What a run remembers of its history, in a size that does not grow with its length."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.sampling import OVERHANG
from ..assembly.space import Space

CURVE_POINTS = 500  # about the pixels across a figure's panel
SNAPSHOTS = 40  # enough for an animation
SNAPSHOT_VALUES = 4_000_000  # of the state, in all: large meshes get fewer snapshots


class History:
    """Numbers at up to CURVE_POINTS of `count` steps, and fields at a few of those, more closely spaced early on.

    `clock` is "time" or "step". `size` is that of the state, and `wanted` lists steps that must have a snapshot.
    The `total` of a batch fit's steps is not known beforehand.
    """

    def __init__(self, clock: str, count: int, size: int, wanted: Iterable[int] = ()) -> None:
        snapshots = int(np.clip(SNAPSHOT_VALUES // size, 4, SNAPSHOTS))
        spread = np.arange(count) if count <= snapshots else np.linspace(0, 1, snapshots) ** 2 * (count - 1)
        self._clock = clock
        self._snapshot_steps = {*spread.round().astype(int).tolist(), *wanted}
        self._curve_steps = self._snapshot_steps | set(np.linspace(0, count - 1, CURVE_POINTS).round().tolist())
        self._rows: dict[str, dict[str, list[Any]]] = {"history": {}, "snapshots": {}}
        self._space: Space | None = None
        self.total = count if clock == "time" else None

    def record(
        self,
        step: int | None,
        when: float,
        numbers: Callable[[], dict[str, float]],
        fields: Callable[[], dict[str, Field]],
    ) -> None:
        """Call the two functions if this step is one to keep. The step None, for the last, is always kept."""
        if step is None or step in self._curve_steps:
            self._append("history", when, numbers())
        if step is None or step in self._snapshot_steps:
            named = fields()
            self._move_to(named["state"].space)
            values = {name: field.values for name, field in named.items()}
            self._append("snapshots", when, values | {"determinacy": named["parameter"].determinacy})

    def checkpoint(self, space: Space) -> dict[str, dict[str, Array]]:
        """The history and the snapshots, as a Result holds them, for states in this space."""
        self._move_to(space)
        return {part: {name: np.array(rows) for name, rows in named.items()} for part, named in self._rows.items()}

    def restore(self, checkpoint: dict[str, dict[str, Array]], space: Space) -> None:
        """Continue from a checkpoint."""
        self._rows = {part: {name: list(rows) for name, rows in named.items()} for part, named in checkpoint.items()}
        self._space = space

    def _move_to(self, new: Space) -> None:
        """A mesh may adapt, and the snapshots so far go along."""
        old, self._space = self._space or new, new
        if old.mesh is new.mesh:
            return
        by_node = old.evaluation_matrix(np.clip(new.nodes[: new.size // new.copies], *old.mesh.bounds), OVERHANG)
        cells = old.mesh.locate(np.clip(new.mesh.centres, *old.mesh.bounds), OVERHANG)[0]
        for name, rows in self._rows["snapshots"].items():
            if name != self._clock:
                rows[:] = [by_node @ row if name == "state" else row[cells] for row in rows]

    def _append(self, part: str, when: float, row: dict[str, Any]) -> None:
        rows = self._rows[part]
        count = len(rows.get(self._clock, []))
        if count and rows[self._clock][-1] > when:  # a resumed run may go through its first frames again
            return
        count -= count > 0 and rows[self._clock][-1] == when  # a later word on the same moment replaces the earlier
        for name, value in {self._clock: when, **row}.items():
            rows.setdefault(name, [np.nan] * count)[count:] = [value]  # an earlier release may not have kept this curve
