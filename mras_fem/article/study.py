"""Many runs of the benchmarks, on any executor, with every finished one kept."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from itertools import product
from pathlib import Path
from pickle import PicklingError
from typing import Any

from tqdm import tqdm

from ..errors import DivergenceError, InputError, RunError
from ..io.files import PathName, atomically, writable_folder
from ..io.results.archive import FORMAT_VERSION
from ..io.results.plain import to_json
from .settings import Settings
from .trial import Setup, Trial

Row = dict[str, Any]
LARGEST_GROUP = 64  # estimators in memory at once


def study(
    grid: Mapping[str, Any] | Iterable[Mapping[str, Any]],
    executor: Executor | None = None,
    *,
    out: PathName | None = None,
    progress: bool = False,
) -> list[Row]:
    """Run every cell of a grid, and return one row for each, in the grid's order: its settings and its errors.

    Parameters
    ----------
    grid : settings of `run_benchmark`, in which each list is an axis; or several such dictionaries
    executor : any from concurrent.futures, or a Dask client's. By default the cells run here, in turn.
    out : a folder in which finished cells are kept, and found again. Only this process writes there. A cell
        with a law, a problem or a function of your own is always run anew, since its code may have changed.
    """
    cells = [Settings.of(cell) for cell in expand(grid)]
    keys = [_key(cell) or str(number) for number, cell in enumerate(cells)]
    folder = None if out is None else writable_folder(Path(out, "cells"))
    files = {key: folder / f"{key}.json" for key, cell in zip(keys, cells, strict=True) if folder and _key(cell)}
    found = {key: stored for key, file in files.items() if (stored := _load(file))}
    missing = {key: cell for key, cell in zip(keys, cells, strict=True) if key not in found}
    key_of = {cell: key for key, cell in missing.items()}
    shown = None if progress else True
    with tqdm(total=len(found) + len(missing), initial=len(found), unit=" cells", leave=False, disable=shown) as bar:
        for group, outcomes in _run(_groups(missing.values()), executor):
            for cell, outcome in zip(group, outcomes, strict=True):
                found[key_of[cell]] = outcome
                if key_of[cell] in files:
                    content = {"format_version": FORMAT_VERSION, "settings": cell.described(), "outcome": outcome}
                    with atomically(files[key_of[cell]]) as path:
                        path.write_text(to_json(content))
            bar.update(len(group))
    return [_row(cell) | found[key] for key, cell in zip(keys, cells, strict=True)]


def expand(grid: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    """Every combination of the axes. A list, a tuple, a range or a vector is an axis; anything else is one value."""
    for axes in [grid] if isinstance(grid, Mapping) else grid:
        values = [
            v if isinstance(v, list | tuple | range) or getattr(v, "ndim", 0) == 1 else [v] for v in axes.values()
        ]
        yield from (dict(zip(axes, combination, strict=True)) for combination in product(*values))


def run_group(cells: Sequence[Settings]) -> list[Row]:
    """Run cells that share their truth side by side, so that each clean frame is simulated once and then dropped."""
    benchmark = cells[0].benchmark()
    setups = {h: Setup(benchmark, benchmark.domain(h)) for h in {cell.h for cell in cells}}
    trials = [Trial(cell, setups[cell.h]) for cell in cells]
    failures: dict[Trial, str] = {}
    for t, state in benchmark.states(cells[0].times()):
        clean = {setup: setup.problem.field(state).values for setup in setups.values()}
        for trial in trials:
            try:
                if trial not in failures:
                    trial.take(t, clean[trial.setup])
            except DivergenceError as error:
                failures[trial] = str(error)
        if len(failures) == len(trials):
            break
    for trial in trials:
        try:
            trial.estimator.loop.finish()
        except DivergenceError as error:
            failures.setdefault(trial, str(error))
    lost = {"parameter_error": None, "state_error": None}
    return [
        trial.summary()
        | (lost if trial in failures else {})
        | {"diverged": trial in failures, "failure": failures.get(trial)}
        for trial in trials
    ]


def _run(groups: list[list[Settings]], executor: Executor | None) -> Iterator[tuple[list[Settings], list[Row]]]:
    if executor is None:
        yield from ((group, run_group(group)) for group in groups[::-1])  # the quick ones first, to keep them early
        return
    futures = {executor.submit(run_group, group): group for group in groups}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenExecutor as error:
        raise RunError("a worker process died, perhaps for lack of memory; run the study again to go on") from error
    except (PicklingError, AttributeError) as error:
        if "pickle" not in str(error).lower() and not isinstance(error, PicklingError):
            raise
        raise InputError(f"a cell cannot be sent to another process ({error}); use def at the top of a file") from error
    finally:
        for future in futures:
            future.cancel()


def _groups(cells: Iterable[Settings]) -> list[list[Settings]]:
    """Cells with one simulated truth form a group. The longest come first, so that the workers end together."""
    shared: dict[Any, list[Settings]] = {}
    for cell in cells:
        truth: Any = to_json([cell.problem, cell.coefficient])
        if cell.is_own:
            truth = id(cell.problem), id(cell.coefficient), id(cell.initial_state)
        elif cell.benchmark().exact_state:  # a formula costs nothing, so each cell can go to another worker
            truth = id(cell)
        shared.setdefault((truth, cell.dt, cell.t_end), []).append(cell)
    groups = [same[n : n + LARGEST_GROUP] for same in shared.values() for n in range(0, len(same), LARGEST_GROUP)]
    return sorted(
        groups, key=lambda group: -sum(cell.steps / (cell.h or cell.problem.mesh.spacing) ** 2 for cell in group)
    )


def _key(cell: Settings) -> str | None:
    """The name under which a cell is kept. One that holds the user's own code has none."""
    has_function = callable(cell.initial_guess) or callable(getattr(cell.law, "linearisation_point", None))
    if cell.is_own or has_function or not type(cell.law).__module__.startswith("mras_fem."):
        return None
    return f"{cell.problem}-{hashlib.sha256(to_json(cell.described()).encode()).hexdigest()[:16]}"


def _load(path: Path) -> Row | None:
    """A kept outcome. A cell that is missing or damaged is simply run again."""
    try:
        return json.loads(path.read_text())["outcome"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _row(cell: Settings) -> Row:
    settings = cell.described()
    return settings | {"law": settings["law"].pop("name"), "law_settings": settings["law"]}
