"""Many recordings in one fit, with some numbers in common."""

from collections.abc import Callable, Iterable, Sequence

from ..batch import BatchFit
from ..errors import InputError
from ..joint import JointFit, require_numbers
from .request import Request
from .workers import Outcome, Outcomes, fit


def fit_together(
    requests: Sequence[Request], names: list[str], with_files: bool, on_each: Callable[[], object]
) -> Outcomes:
    """Each is fitted alone, where a cause of its residual is sought too. Those that succeed are then joined."""
    fits: list[BatchFit] = []
    alone: list[tuple[Request, Outcome]] = []

    def keep(new: BatchFit) -> BatchFit:
        require_numbers(new.experiment, names)
        fits.append(new)
        return new

    for request in requests:
        outcome = fit(request, with_files=False, method="batch", together=keep)
        on_each()
        if outcome.error:
            del fits[len(alone) :]
            yield request, outcome
        else:
            alone.append((request, outcome))
    if not fits:
        return
    _require_one_unit((outcome for _, outcome in alone), names)
    joint = JointFit.of(fits, names).run()
    warnings = [_disagreement(names, joint.scatter)] * (joint.scatter > 1)
    remark = f"{' and '.join(names)} is shared by {len(fits)} recordings"
    for (request, first), own in zip(alone, fits, strict=True):
        found = {key: first.summary[key] for key in ("suspects", "advice", "warnings")}
        found |= {"warnings": warnings + found["warnings"] * bool(found["suspects"]), "remarks": [remark]}
        yield request, fit(request, with_files, found, method="batch", suspects=False, together=lambda _, own=own: own)


def _require_one_unit(outcomes: Iterable[Outcome], names: list[str]) -> None:
    units = {tuple(outcome.units.get(name) for name in names) for outcome in outcomes}
    if len(units) > 1:
        said = " and ".join(sorted(", ".join(unit or "no unit" for unit in one) for one in units))
        raise InputError(f"the files give the shared numbers in different units, {said}; give --pixel-size and --dt")


def _disagreement(names: list[str], scatter: float) -> str:
    return (
        f"the recordings disagree on {' and '.join(names)}, by {scatter:.1f} times their error bars, so the ± is that "
        "much wider. Look at them one by one, without --shared"
    )
