"""What every reader and writer needs: clear errors for bad files, and writes that cannot be caught half done."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

from ..errors import InputError

PathName = str | os.PathLike[str]
RESULT, FIGURE, CHECKPOINT = "result.npz", "result.png", "checkpoint.npz"  # in the folder of a run
FORECAST, FORECAST_FIGURE = "forecast.npz", "forecast.png"


def existing(name: PathName) -> Path:
    """The path of a file that is there and holds something."""
    path = Path(name)
    if not path.is_file():
        raise InputError(f"{path} is a folder, but a file is needed" if path.is_dir() else f"there is no file {path}")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty; save or copy it again")
    return path


class _Complaint(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        self.first = getattr(self, "first", record.getMessage())


@contextmanager
def reading(path: Path | str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged or mislabelled file into one InputError."""
    # tifffile only logs that a file ends early, and goes on with the pages that it found.
    logger, complaint = logging.getLogger("tifffile"), _Complaint(logging.ERROR)
    logger.addHandler(complaint)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
        if hasattr(complaint, "first"):
            raise ValueError(complaint.first)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied") from None
    except (Exception, SystemExit) as error:
        reason = " ".join(str(error).split())[:120]
        raise InputError(f"{path} is truncated, damaged or not {kind} ({reason}); save or copy it again") from None
    finally:
        logger.removeHandler(complaint)


def writable_folder(name: PathName) -> Path:
    """Make the folder, and prove that a file can be written there."""
    folder = Path(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder} ({error.strerror}); choose another with --out") from None
    return folder


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which then replaces `path` in one move. A kill leaves the old file whole."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()
