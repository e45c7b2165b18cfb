"""The files that one fit reads, and how they reach a worker that does not share our disk."""

import glob
import hashlib
import ntpath
import os
import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import InputError, MissingExtraError
from ..io.readers.formats import companions
from ..io.user_code import imported_neighbours, names_code

# The arguments of `read_recording` and `identify` that may name a file.
NAMING_FILES = "path times mask flat_field mesh sensors source boundary_values initial_guess initial_state".split()
NAMING_CODE = "model", "instrument", "setup"  # which are files only as FILE.py:NAME


@dataclass(frozen=True)
class Request:
    """The arguments of one fit, and the files that they name.

    Attributes
    ----------
    checksum : of all those files
    contents : the bytes of each, by its absolute path, once they are `packed`
    on_windows : whether the names are those of Windows. A worker may run on another system, so they travel as text.
    """

    arguments: dict[str, Any]
    home: str  # against which relative names count
    checksum: str
    contents: dict[str, bytes] = field(default_factory=dict)
    on_windows: bool = os.name == "nt"

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Request":
        """With the files as they are now."""
        arguments = {name: os.fspath(one) if isinstance(one, os.PathLike) else one for name, one in arguments.items()}
        return cls(arguments, os.getcwd(), _checksum(arguments, Path.cwd()))

    def is_at_hand(self) -> bool:
        """Whether this process can read the very files that were meant."""
        is_alike = self.on_windows == (os.name == "nt")
        return bool(self.contents) or is_alike and _checksum(self.arguments, Path(self.home)) == self.checksum

    def packed(self) -> "Request":
        """For a worker that cannot."""
        return replace(
            self, contents={str(file): file.read_bytes() for file in _files(self.arguments, Path(self.home))}
        )

    @contextmanager
    def opened(self) -> Iterator[tuple[dict[str, Any], dict[str, str]]]:
        """The arguments for this process, and what the user called each file that has another name here."""
        if not self.contents and self.home == os.getcwd():
            yield self.arguments, {}
            return
        system, pure = (ntpath, PureWindowsPath) if self.on_windows else (posixpath, PurePosixPath)
        with TemporaryDirectory() as scratch:

            def here(name: str) -> Path:
                path = pure(system.normpath(system.join(self.home, name)))
                return Path(scratch, re.sub(r"\W", "", path.drive), *path.parts[1:]) if self.contents else Path(path)

            for file, content in self.contents.items():
                here(file).parent.mkdir(parents=True, exist_ok=True)
                here(file).write_bytes(content)
            arguments, names = dict(self.arguments), {}
            for argument, (name, ending) in named_files(self.arguments).items():
                if (path := here(name)).exists() or glob.glob(str(path)):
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
        if path.suffix == ".py":
            paths += [file for files in imported_neighbours(path).values() for file in files]
        elif not os.path.exists(path):
            paths = [Path(match) for match in sorted(glob.glob(str(path)))]
        elif os.path.isfile(path):
            with suppress(InputError, MissingExtraError):  # which the fit will report
                paths = [Path(os.path.normpath(file)) for file in companions(path)]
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
