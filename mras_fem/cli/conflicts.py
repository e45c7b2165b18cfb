"""Flags that another one leaves without an effect. Those of a file are judged by its reader."""

from collections.abc import Iterator
from typing import Any

from ..errors import InputError


def refuse_idle_flags(options: dict[str, Any]) -> None:
    """Raise an InputError for the first."""
    for flag, reason in _idle(options):
        if flag in options:
            raise InputError(f"--{flag.replace('_', '-')} has no effect {reason}; leave it out")


def _idle(options: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if options.get("unknown") == "uniform" and options.keys().isdisjoint({"map", "smooth", "model"}):
        yield from ((flag, "with --uniform, since there is no field") for flag in ("regularisation", "strength"))
    if isinstance(boundary := options.get("boundary"), str) and boundary != "dirichlet":
        yield "boundary_values", f"with --boundary {boundary}, which leaves no Dirichlet side"
    if any(options.get(flag, {}).get("diffusivity") is not None for flag in ("fit", "map", "smooth")):
        yield "initial_guess", "beside another guess of the diffusivity"
    if "coefficient" not in options:
        yield "sample", "without --coefficient"
