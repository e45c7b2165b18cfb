"""The setups by name, and the way from a file through a setup to a result.

A setup is a function that returns the keywords of `identify`. Its first argument reads the data, and takes the keywords
of `read_recording`. Its others are what an experimenter knows, and are given by `set`. But one called `chosen` gets the
names that are fitted or set, and one called `shape` gets the shape.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

from ..errors import InputError
from ..inverse.law import LeastSquaresLaw
from ..io.reading import read_recording
from ..io.recording import Recording
from ..io.results.experiment import setup_reference
from ..io.results.result import Result
from ..io.user_code import load_object, names_code
from ..problems.choices import as_dictionary
from ..validation import finite, one_of
from ..workflow.identify import identify
from .couple import couple
from .flash import flash
from .frap import frap
from .nowcast import nowcast
from .permeation import permeation
from .pumping import pumping
from .release import release
from .tracer import tracer

Setup = Callable[..., dict[str, Any]]

SETUPS: dict[str, Setup] = {
    one.__name__: one for one in (frap, flash, pumping, tracer, couple, release, permeation, nowcast)
}


def identify_setup(setup: str | Setup, data: Any, **settings: Any) -> Result:
    """Fit a usual experiment from its file, with no domain, mesh or initial guess.

    Parameters
    ----------
    setup : frap, flash, pumping, tracer, couple, release, permeation or nowcast; your own function; or "file.py:name"
    data : a file, or several, or a Recording
    settings : those of `identify` and of `read_recording`, which come before the setup's own. `set` also takes what the
        setup needs to know.
    """
    given_setup = setup
    if isinstance(setup, str):
        setup = load_object(setup) if names_code(setup) else SETUPS[one_of("setup", setup, SETUPS)]
    if not callable(setup):
        raise InputError(f"a setup is a function, not {setup!r}")
    reading = {name: settings.pop(name) for name in signature(read_recording).parameters if name in settings}
    fitted, mapped, fixed = (as_dictionary(settings.pop(flag, None)) for flag in ("fit", "map", "set"))

    def read(**defaults: Any) -> Recording:
        return data if isinstance(data, Recording) else read_recording(data, **defaults | reading)

    known = _known(setup, fixed, {"chosen": {*fitted, *mapped, *fixed}, "shape": settings.get("shape")})
    own = setup(read, **known)
    fixed = {name: value for name, value in fixed.items() if name not in known}
    chosen = {*fitted, *mapped, *fixed, *as_dictionary(settings.get("smooth"))}
    chosen |= {name.removesuffix("_x").removesuffix("_y").removesuffix("_z") for name in chosen}
    for flag, given in ("fit", fitted), ("map", mapped), ("set", fixed):
        defaults = as_dictionary(own.pop(flag, None)).items()
        own[flag] = {name: value for name, value in defaults if name not in chosen} | given
    if "diffusivity" in {*mapped, *as_dictionary(settings.get("smooth"))}:
        own.pop("unknown", None)
    if isinstance(own.get("law"), LeastSquaresLaw) and isinstance(law := settings.get("law"), LeastSquaresLaw):
        settings["law"] = replace(law, inexact=own["law"].inexact and not law.free_run)
    reference = setup_reference(setup, given_setup)
    return identify(**own | settings, setup=(reference, known) if reference else None)


def _known(setup: Setup, fixed: Mapping[str, Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    known = {}
    for name, argument in list(signature(setup).parameters.items())[1:]:
        if name in fixed:
            known[name] = finite(f"{name}, which the setup needs exactly,", fixed[name])
        elif offered.get(name) is not None:
            known[name] = offered[name]
        elif argument.default is argument.empty:
            raise InputError(f"this setup needs to know the {name}; give --set {name}=VALUE")
    return known
