"""Each command takes its parsed options, calls the library, and prints."""

import re
import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from dataclasses import fields, replace
from functools import cache
from inspect import signature
from pathlib import Path
from typing import Any

from ..article.run import run_benchmark
from ..article.settings import Settings
from ..article.tables import VARIED, article_studies
from ..errors import DivergenceError, InputError
from ..io.claims import NumberedFolder
from ..io.files import FIGURE, FORECAST, FORECAST_FIGURE, RESULT, atomically, writable_folder
from ..io.reading import read_recording
from ..io.recording import Recording
from ..io.results.description import aligned
from ..io.results.paraview import export_paraview
from ..io.results.plain import to_json
from ..io.results.result import Result
from ..io.results.tables import markdown_table, write_csv
from ..io.units import choose_unit
from ..laws import LAWS, as_law
from ..mras.law import Law
from ..parallel.executors import dask_cluster, local_processes
from ..problems.unknowns import Number
from ..setups.catalogue import identify_setup
from ..workflow.identify import identify as identify_recording
from ..workflow.output import Output
from .conflicts import refuse_idle_flags
from .printing import describe, describe_table

Options = dict[str, Any]


def run(options: Options) -> None:
    """mras-fem run"""
    refuse_idle_flags(options)
    options["law"] = _law(as_law(options.get("law", "published")), options)
    _carry_out(run_benchmark, options, options["problem"])


def identify(options: Options) -> None:
    """mras-fem identify"""
    files = options.pop("data")
    data = files[0] if len(files) == 1 else files or None
    if (data is None) != ("each" in options):
        raise InputError("give one recording as DATA, or many with --each; see mras-fem identify --help")
    for flag in options.keys() & {"fit", "map", "smooth", "set"}:
        options[flag] = _once_each(flag, options[flag])
    refuse_idle_flags(options)
    if data is None:
        _identify_each(options)
        return
    if idle := options.keys() & {"jobs", "scheduler", "shared"}:
        raise InputError(f"--{min(idle)} is for many recordings; give them with --each")
    _choose_law(options, _law_to_resume(options, _name_of(files[0])))
    if "setup" in options:
        _carry_out(identify_setup, options | {"data": data}, _name_of(files[0]))
        return
    options["recording"] = _read(data, options)
    _carry_out(identify_recording, options, _name_of(files[0]))


def _identify_each(options: Options) -> None:
    from ..parallel.each import identify_each
    from ..parallel.store import PLOT, TABLE

    patterns, as_json = options.pop("each"), options.pop("json", False)
    if "live" in options:
        raise InputError("--live shows one recording; leave it out with --each, or try it on one file first")
    options.pop("resume", None)  # which it always does
    # One process too is a worker with one thread, so that the table does not depend on their number.
    options |= {} if options.keys() & {"scheduler", "shared"} else {"jobs": options.get("jobs", 1)}
    out = Path(options.setdefault("out", f"results/{_folder_of(patterns[0])}-each"))
    _choose_law(options, "least-squares")
    rows = identify_each(patterns, **options, progress=True)
    files = {"table": out / TABLE, "figure": out / PLOT}
    print(to_json({"rows": rows} | files) if as_json else describe_table(rows, files))
    if all(row["error"] for row in rows):
        raise InputError(f"no recording could be fitted; the first, because {rows[0]['error']}")


def inspect(options: Options) -> None:
    """mras-fem inspect"""
    from .. import plots

    recording = _read(data := options.pop("data"), options)
    recording.camera = cache(recording.camera)  # the faults and the drift come from one pass over the file
    faults = recording.survey()[1] + list(filter(None, [recording.grid and recording.camera().drift()]))
    units = {
        "length": choose_unit(options.get("length_unit"), recording.units.get("length"), "--pixel-size"),
        "time": choose_unit(options.get("time_unit"), recording.units.get("time"), "--dt"),
    }
    recording.units = units
    folder = writable_folder(options.get("out", f"results/{_name_of(data)}-inspected"))
    figure = plots.save(plots.contact_sheet(recording), folder / "contact-sheet.png")
    if options.get("json"):
        found = {"frames": len(recording), "time_range": recording.times[[0, -1]], "units": units}
        print(to_json(found | {"reading": recording.notes, "warnings": faults, "figure": figure}))
        return
    contents = f"{recording.contents}, from t = {recording.times[0]:g} to {recording.times[-1]:g}"
    contents += f" {units['time']}" if units["time"] else ""
    lines = [*(("read as", note) for note in recording.notes), ("kept", contents)]
    lines += [("units", ", ".join(f"{kind} {unit or 'not given'}" for kind, unit in units.items()))]
    print(
        aligned([*lines, *([("warning", fault) for fault in faults] or [("faults", "none found")]), ("figure", figure)])
    )


def study(options: Options) -> None:
    """mras-fem study"""
    from .. import plots

    names = options.pop("names")
    law = options.pop("law")
    as_json = options.pop("json", False)
    folder = Path(options["out"])
    names = list(VARIED) if "all" in names else names
    laws = ["published", "robust"] if law == "both" else [law]
    with _executor(**_take(options, ("jobs", "scheduler"))) as executor:
        tables = article_studies(names, laws, options.pop("problem", ()), executor, progress=True, **options)
    files: list[Path] = []
    for name, rows in tables.items():
        errors, states = (markdown_table(rows, VARIED[name], error) for error in ("parameter_error", "state_error"))
        write_csv(rows, folder / f"{name}.csv")
        with atomically(folder / f"{name}.md") as path:
            path.write_text(f"# Study: {name}\n\n## Parameter error\n\n{errors}\n## State error\n\n{states}", "utf-8")
        files += [folder / f"{name}.csv", folder / f"{name}.md"]
        files.append(plots.save(plots.study_plot(rows, VARIED[name]), folder / f"{name}.png"))
        if not as_json:
            print(f"Parameter error, study of the {name.replace('-', ' ')}:\n\n{errors}")
    cells = [row for rows in tables.values() for row in rows]
    if as_json:
        print(to_json({"rows": cells, "files": files}))
    else:
        _announce(files)


def figures(options: Options) -> None:
    """mras-fem figures"""
    from .. import plots

    noises = options.pop("noise", [0.0, 0.05, 0.2])
    guesses = options.pop("initial_guess", [])
    times = options.pop("times", None)
    out = options.pop("out", f"results/{options['problem']}-figures")
    cells = [{"noise": noise} for noise in noises] + [{"noise": noises[0], "initial_guess": guess} for guess in guesses]
    for cell in cells:
        Settings.of(options | cell)
    folder, results = writable_folder(out), []
    for cell in cells:
        try:
            results.append(run_benchmark(**options, **cell, snapshot_times=times or (), progress=True))
        except DivergenceError as error:
            print(f"With {cell}, {error}", file=sys.stderr)
            results.append(error.result)
    drawn = {"error-curves": plots.error_curves(results[: len(noises)])}
    drawn["guess-and-result"] = plots.guess_and_result(results[len(noises) :] or results)
    for noise, result in zip(noises, results, strict=False):
        shown = None if result.summary["diverged"] else times
        drawn[f"evolution-noise-{noise:g}"] = plots.evolution(result, shown)
        drawn[f"error-fields-noise-{noise:g}"] = plots.error_fields(result, shown)
    _announce(plots.save(figure, folder / f"{name}.png") for name, figure in drawn.items())


def plot(options: Options) -> None:
    """mras-fem plot"""
    from .. import plots

    paths = [Path(name) for name in options["results"]]
    results, files = [Result.load(path) for path in paths], []
    for number, (path, result) in enumerate(zip(paths, results, strict=True), 1):
        beside = path if path.is_dir() else path.parent
        folder = writable_folder(Path(options["out"], str(number) * (len(paths) > 1)) if "out" in options else beside)
        stem = Path(FIGURE).stem if path.is_dir() else path.stem
        files.append(plots.save(plots.summary(result), folder / f"{stem}.png"))
        if options.keys() & {"article", "times"}:
            files.append(plots.save(plots.evolution(result, options.get("times")), folder / f"{stem}-evolution.png"))
            if result.true_parameter is not None:
                files.append(
                    plots.save(plots.error_fields(result, options.get("times")), folder / f"{stem}-errors.png")
                )
        if "gif" in options:
            files.append(plots.animate(result, folder / f"{stem}.gif"))
        if "paraview" in options:
            files.append(export_paraview(result, folder / f"{stem}-paraview"))
    if len(results) > 1:
        folder = Path(options.get("out", files[0].parent))
        files.append(plots.save(plots.guess_and_result(results), folder / "guess-and-result.png"))
        if all(result.true_parameter is not None for result in results):
            files.append(plots.save(plots.error_curves(results), folder / "error-curves.png"))
    _announce(files)


def _carry_out(function: Callable[..., Result], options: Options, name: str) -> None:
    as_json, failure = options.pop("json", False), None
    out = options.setdefault("out", NumberedFolder(name))
    try:
        with redirect_stdout(sys.stderr if as_json else sys.stdout):  # nothing else may stand beside the JSON
            result = function(**options, progress=True)
    except DivergenceError as error:
        if error.result is None:
            raise
        result, failure = error.result, error
    folder = out.chosen if isinstance(out, NumberedFolder) else Path(out)
    files = {"result": folder / RESULT, "figure": folder / FIGURE}
    if result.predicted:
        files |= {"forecast_file": folder / FORECAST, "forecast_figure": folder / FORECAST_FIGURE}
    print(to_json(result.summary | files) if as_json else describe(result, files))
    if failure:
        raise failure


def _read(data: str | list[str], options: Options) -> Recording:
    return read_recording(data, **_take(options, signature(read_recording).parameters))


def _name_of(data: str) -> str:
    path = Path(data).absolute()
    return path.stem if path.exists() else path.parent.name


def _folder_of(pattern: str) -> str:
    """The name of the last folder before any wildcard."""
    return Path(re.split(r"[*?[]", pattern)[0] + "x").absolute().parent.name


def _law_to_resume(options: Options, name: str) -> str:
    """That of the run which is resumed, and else the default."""
    if "resume" not in options or "overwrite" in options:
        return "least-squares"
    with Output(options.get("out", NumberedFolder(name)), resume=True) as output:
        return output.earlier_law


def _choose_law(options: Options, default: str) -> None:
    """Without --law, the default gives way only to a law that has more of the settings that are given."""
    counts = {name: len(options.keys() & _settings_of(name)) for name in [default, "robust", *LAWS]}
    if "law" in options or any(counts.values()):
        options["law"] = _law(as_law(options.get("law", max(counts, key=counts.__getitem__))), options)


def _law(law: Law, options: Options) -> Law:
    """The law with the settings that the options hold, which are taken out of them."""
    own = _take(options, _settings_of(law.name))
    for name in LAWS:
        if foreign := list(_take(options, _settings_of(name))):
            raise InputError(f"--{foreign[0].replace('_', '-')} is a setting of --law {name}, not {law.name}")
    return replace(law, **own)  # type: ignore[type-var]


def _settings_of(law: str) -> list[str]:
    return [field.name for field in fields(as_law(law))]  # type: ignore[arg-type]


def _once_each(flag: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name in values:
            raise InputError(f"--{flag} names {name} twice")
        if flag == "set" and value is None:
            raise InputError(f"--set needs a value, as in --set {name}=0.5")
        values[name] = Number(value[0], sd=value[1]) if isinstance(value, tuple) else value
    return values


def _executor(jobs: int = 1, scheduler: str | None = None) -> AbstractContextManager[Any]:
    if scheduler is not None:
        return dask_cluster(scheduler)
    return nullcontext() if jobs == 1 else local_processes(jobs)


def _take(options: Options, names: Iterable[str]) -> Options:
    return {name: options.pop(name) for name in names if name in options}


def _announce(files: Iterable[Path]) -> None:
    for file in files:
        print(f"wrote {file}")
