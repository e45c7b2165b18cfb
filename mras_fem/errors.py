"""What can go wrong. The command line exits with status 2 on an InputError and 1 on a RunError."""

from typing import Any


class InputError(ValueError):
    """The input makes no sense. The message names the cause and the cure."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


class RunError(RuntimeError):
    """A computation on valid input failed."""


class ConvergenceError(RunError):
    """A linear solve did not reach its tolerance."""


class DivergenceError(RunError):
    """A time loop blew up. An estimator that raises this keeps the values of its last good frame."""

    result: Any = None  # from `identify` and `run_benchmark`, the Result up to that frame
