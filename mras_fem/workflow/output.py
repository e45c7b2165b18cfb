"""The folder of a run: its checkpoint while it lasts, and then its result and figure."""

from pathlib import Path
from typing import Any

import numpy as np
from filelock import BaseFileLock

from ..errors import InputError
from ..io.claims import NumberedFolder, insist_on
from ..io.files import CHECKPOINT, FIGURE, FORECAST, FORECAST_FIGURE, RESULT, PathName, writable_folder
from ..io.results.archive import read_archive, write_archive
from ..io.results.plain import plain, to_json
from ..io.results.result import Result
from ..mesh.mesh import Mesh
from ..mesh.storage import mesh_from_arrays, mesh_to_arrays

DIGESTS = {  # what a user has changed, if one of these settings differs
    "fingerprint": "another model, source, boundary, initial guess or scale",
    "data_checksum": "other frames, or other times for them (its data_checksum differs)",
}


class Output:
    """Holds and writes one folder, until the `with` block ends. With the folder None, nothing is written.

    Attributes
    ----------
    mesh : that of the run to resume, if there is one. Its mesh generator may have been another.
    finished : the result, if the run to resume has ended already
    """

    def __init__(self, folder: PathName | NumberedFolder | None, overwrite: bool = False, resume: bool = False) -> None:
        if resume and (overwrite or folder is None):
            raise InputError("resume needs the folder of the earlier run (--out), and does not go with overwrite")
        self.mesh: Mesh | None = None
        self.finished: Result | None = None
        self._checkpoint: dict[str, Any] = {}
        self._claim: BaseFileLock | None = None
        if isinstance(folder, NumberedFolder):
            self._claim = None if overwrite or resume else folder.claim_free()
            folder = folder.last() if overwrite or resume else folder.chosen
        self.folder = None if folder is None else writable_folder(folder)
        if self.folder and self._claim is None:
            self._claim = insist_on(self.folder)
        try:
            if self.folder and not overwrite:
                self._find_earlier_run(self.folder, resume)
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> "Output":
        return self

    def __exit__(self, *_: object) -> None:
        if self._claim is not None:
            self._claim.release()
            self._claim = None

    def _find_earlier_run(self, folder: Path, resume: bool) -> None:
        checkpoint, result = folder / CHECKPOINT, folder / RESULT
        if not resume and checkpoint.exists():
            raise InputError(f"{folder} holds an unfinished run; give --resume, --overwrite or another --out")
        if not resume and result.exists():
            raise InputError(f"{result} exists already; give --overwrite to replace it, or another --out")
        if checkpoint.exists():
            self._checkpoint = read_archive(checkpoint, "a checkpoint", ("settings", "points", "triangles", "run"))
            self.mesh = mesh_from_arrays(self._checkpoint)
        elif result.exists():
            self.finished = Result.load(result)
            self.mesh = self.finished.mesh

    @property
    def earlier_settings(self) -> dict[str, Any]:
        """Those of the run to resume, or none."""
        return self.finished.settings if self.finished else self._checkpoint.get("settings", {})

    @property
    def earlier_law(self) -> str:
        """The name of the law of the run to resume, and else that of the default."""
        return str(self.earlier_settings.get("law", {}).get("name", "least-squares"))

    @property
    def earlier_method(self) -> str:
        """That of the run to resume, and else "auto". The history of a batch fit counts steps."""
        kept = self._checkpoint.get("run", {}).get("history", {})
        history = self.finished.history if self.finished else kept.get("history", {})
        return "batch" if "step" in history else "online" if "time" in history else "auto"

    def earlier_run(self, settings: dict[str, Any]) -> dict[str, Any] | None:
        """The checkpoint to continue from, if there is one. A run with other settings or data is refused."""
        earlier = self.earlier_settings
        # The data are known by their checksum, so they may have moved.
        for name, old, new in _differences({k: v for k, v in earlier.items() if k != "data"}, plain(settings)):
            had = DIGESTS.get(name, f"{name} = {old}, not {new}")
            raise InputError(f"the run in {self.folder} had {had}; resume it with its own settings")
        return self._checkpoint.get("run")

    def save_checkpoint(self, settings: dict[str, Any], mesh: Mesh, run: dict[str, Any]) -> None:
        """Replace the checkpoint in one move."""
        if self.folder:
            content = {"settings": to_json(settings), **mesh_to_arrays(mesh), "run": run}
            write_archive(self.folder / CHECKPOINT, content)

    def save_result(self, result: Result) -> None:
        """Write the result, then its figure, and only then drop the checkpoint."""
        if self.folder:
            write_files(result, self.folder)
            (self.folder / CHECKPOINT).unlink(missing_ok=True)


def write_files(result: Result, folder: Path) -> None:
    """The result and its figure, and those of its forecast. An earlier run's forecast goes."""
    from .. import plots

    result.save(folder / RESULT)
    plots.save(plots.summary(result), folder / FIGURE)
    for name in FORECAST, FORECAST_FIGURE:
        (folder / name).unlink(missing_ok=True)
    if made := result.predicted:
        write_archive(folder / FORECAST, {"times": made.times, "value": made.value, "sd": made.sd})
        plots.save(plots.forecast_plot(result), folder / FORECAST_FIGURE)


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[tuple[str, Any, Any]]:
    """Settings that a later release has added do not count."""
    found = []
    for name, value in old.items():
        if isinstance(value, dict) and isinstance(new.get(name), dict):
            found += [(f"{name}.{inner}", a, b) for inner, a, b in _differences(value, new[name])]
        elif not (_close(value, new.get(name)) if name == "fingerprint" else value == new.get(name)):
            found.append((name, value, new.get(name)))
    return found


def _close(old: Any, new: Any) -> bool:
    """Computed numbers may differ by round-off from one machine to the next."""
    return np.shape(old) == np.shape(new) and np.allclose(np.array(old, float), np.array(new, float), 1e-6, 0, True)
