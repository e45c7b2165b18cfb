"""The files that one fit reads, and how they reach a worker that does not share our disk."""

import glob
import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..io.user_code import imported_neighbours, names_code

# The arguments of `read_recording` and `identify` that may name a file.
NAMING_FILES = "path times mask flat_field mesh sensors source boundary_values initial_guess initial_state".split()
NAMING_CODE = "model", "instrument", "setup"  # which are files only as FILE.py:NAME
INDEXES = ".pvd", ".pvtu", ".xdmf", ".xmf"  # such a file only lists others, which are usually named after it


@dataclass(frozen=True)
class Parcel:
    """The arguments of one fit, and the files that they name.

    Attributes
    ----------
    checksum : of all those files
    contents : the bytes of each, by its absolute path, once they are `packed`
    """

    arguments: dict[str, Any]
    home: Path  # against which relative names count
    checksum: str
    contents: dict[Path, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Parcel":
        """With the files as they are now."""
        return cls(arguments, Path.cwd(), _checksum(arguments, Path.cwd()))

    def is_at_hand(self) -> bool:
        """Whether this process can read the very files that were meant."""
        return bool(self.contents) or _checksum(self.arguments, self.home) == self.checksum

    def packed(self) -> "Parcel":
        """For a worker that cannot."""
        return replace(self, contents={file: file.read_bytes() for file in _files(self.arguments, self.home)})

    @contextmanager
    def opened(self) -> Iterator[tuple[dict[str, Any], dict[str, str]]]:
        """The arguments for this process, and what the user called each file that has another name here."""
        if not self.contents and self.home == Path.cwd():
            yield self.arguments, {}
            return
        with TemporaryDirectory() as scratch:

            def here(path: Path) -> Path:
                return Path(scratch, *path.parts[1:]) if self.contents else path

            for file, content in self.contents.items():
                here(file).parent.mkdir(parents=True, exist_ok=True)
                here(file).write_bytes(content)
            arguments, names = dict(self.arguments), {}
            for argument, (name, ending) in named_files(self.arguments).items():
                if (path := here(_absolute(self.home, name))).exists():
                    arguments[argument], names[str(path)] = f"{path}{ending}", name
            yield arguments, names


def named_files(arguments: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """For each argument that might be a file: its name, and the ":name" that follows a Python file's."""
    found = {}
    for argument in *NAMING_FILES, *NAMING_CODE:
        given = arguments.get(argument)
        if isinstance(given, str | os.PathLike) and (argument in NAMING_FILES or names_code(given)):
            name = str(given).rpartition(":")[0] if names_code(given) and argument != "path" else str(given)
            found[argument] = name, str(given)[len(name) :]
    return {argument: names for argument, names in found.items() if names[0]}


def _absolute(home: Path, name: str) -> Path:
    return Path(os.path.normpath(home / name))


def _files(arguments: Mapping[str, Any], home: Path) -> Iterator[Path]:
    for name, _ in named_files(arguments).values():
        paths = [path := _absolute(home, name)]
        if path.suffix.lower() in INDEXES:
            paths = sorted(path.parent.glob(f"{glob.escape(path.stem)}*"))
        elif path.suffix == ".py":
            paths += [file for files in imported_neighbours(path).values() for file in files]
        for path in paths:
            inside = sorted(path.rglob("*")) if os.path.isdir(path) else [path]
            yield from (file for file in inside if os.path.isfile(file) and os.access(file, os.R_OK))


def _checksum(arguments: Mapping[str, Any], home: Path) -> str:
    digest = hashlib.sha256()
    for path in _files(arguments, home):
        digest.update(os.fsencode(path.name))  # names may hold times
        with path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
    return digest.hexdigest()
