"""The folder of many fits: a folder for each recording, which remembers what it was made from."""

import json
import os
import re
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.files import FIGURE, FORECAST, FORECAST_FIGURE, RESULT, atomically, writable_folder
from ..io.results.archive import FORMAT_VERSION
from ..io.results.plain import plain, to_json
from .request import Request
from .workers import Outcome

LABEL = "row.json"
TABLE, PLOT = "table.csv", "table.png"


class Store:
    """Keeps outcomes under `folder`, and finds them again. A recording keeps its folder when others are added."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        labels = {path.parent.name: _read(path) for path in sorted(folder.glob(f"*/{LABEL}"))}
        self._labels = {name: label for name, label in labels.items() if label}
        self._names = {label["recording"]: name for name, label in self._labels.items()}
        self._taken = {name.casefold() for name in (TABLE, PLOT, *os.listdir(folder))}

    def name_for(self, request: Request) -> str:
        """That of the recording's folder: the file's stem, numbered if it is taken."""
        if (key := self._key(request)) not in self._names:
            stem = re.sub(r"[^\w.-]+", "-", Path(key).stem)[:60].strip(".-") or "recording"
            names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
            self._names[key] = next(name for name in names if name.casefold() not in self._taken)
            self._taken.add(self._names[key].casefold())
        return self._names[key]

    def find(self, request: Request) -> Outcome | None:
        """The outcome of an earlier fit of the same files, unless it failed. One with other settings is refused."""
        label = self._labels.get(name := self.name_for(request), {})
        if not label.get("summary") or not (self.folder / name / RESULT).exists():
            return None
        old, new = label["settings"], _settings(request)
        for setting in sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name)):
            before, wanted = (settings.get(setting, "its default") for settings in (old, new))
            raise InputError(
                f"{self.folder} holds fits whose {setting} was {before}, not {wanted}; "
                "give --overwrite or another --out"
            )
        return Outcome(label["summary"], label["units"]) if label["checksum"] == request.checksum else None

    def keep(self, request: Request, outcome: Outcome) -> None:
        """The label is written first without the outcome, so that a kill never leaves it beside another fit's files."""
        folder = writable_folder(self.folder / self.name_for(request))
        label = {"format_version": FORMAT_VERSION, "recording": self._key(request), "checksum": request.checksum}
        label |= {"settings": _settings(request), "error": outcome.error}
        _write(folder / LABEL, to_json(label).encode())
        for name in RESULT, FIGURE, FORECAST, FORECAST_FIGURE:
            if name in outcome.files:
                _write(folder / name, outcome.files[name])
            else:
                (folder / name).unlink(missing_ok=True)
        _write(folder / LABEL, to_json(label | {"summary": outcome.summary, "units": outcome.units}).encode())

    def _key(self, request: Request) -> str:
        """The recording as seen from here, which stays the same if both are moved, or named from elsewhere."""
        try:
            return Path(os.path.relpath(request.arguments["path"], self.folder)).as_posix()
        except ValueError:  # another drive
            return os.path.abspath(request.arguments["path"])


def _settings(request: Request) -> dict[str, Any]:
    return plain({name: value for name, value in request.arguments.items() if name != "path"})


def _read(path: Path) -> dict[str, Any] | None:
    """A recording whose label is damaged is simply fitted again."""
    try:
        label = json.loads(path.read_text("utf-8"))
        return label if label.keys() >= {"recording", "checksum", "settings"} else None
    except (OSError, ValueError, AttributeError):
        return None


def _write(path: Path, content: bytes) -> None:
    with atomically(path) as partial:
        partial.write_bytes(content)
