"""The one place where a stack's further axes are settled: channels, stage positions, slices and colours."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .hints import Hints
from .stack import FLAGS, Axis, Choice, Stack


def select(stack: Stack, hints: Hints, where: object) -> Stack:
    """The frames that the user means. Several channels become species. Colours stay, unless some are chosen."""
    stack = _with_time(_with_depth(stack, hints), hints)
    given = hints.use("channel")
    wanted = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    inner = next((name for name in ("colour", "species") if name in stack.axes), None)
    carrier = "channel" if "channel" in stack.axes else inner if given is not None else None
    for flag, name in ("channel", carrier), ("series", "series"), ("slice", "z"):
        if hints.use(flag) not in (None, 0, "0") and name not in stack.axes:
            raise InputError(f"{where} has only one {flag}; leave --{flag} out")

    choice = {}
    axes = {n: axis for n, axis in stack.axes.items() if n not in stack.others}
    notes = list(stack.notes)
    for name, axis in stack.others.items():
        if name != carrier:
            choice[name] = axis.index(hints.use(FLAGS[name]), name, where)
            notes += [_chosen(name, axis, [choice[name]])] if axis.size > 1 else []
    if carrier is None:
        return replace(stack, axes=axes, read=lambda _: stack.read(choice), notes=notes)

    channels = [stack.axes[carrier].index(one, carrier, where) for one in wanted]
    notes += [_chosen(carrier, stack.axes[carrier], channels)] if stack.axes[carrier].size > 1 else []

    def read(_: Choice) -> Iterator[Array]:
        if carrier == inner:
            return (z[..., channels if len(channels) > 1 else channels[0]] for z in stack.read(choice))
        streams = [stack.read(choice | {carrier: channel}) for channel in channels]
        if len(channels) == 1:
            return streams[0]
        return (np.stack([z.mean(-1) if inner else z for z in parts], -1) for parts in zip(*streams, strict=True))

    if inner and (carrier == inner or len(channels) > 1):
        del axes[inner]
    axes |= {"species": Axis(len(channels))} if len(channels) > 1 else {}
    return replace(stack, axes=axes, read=read, notes=notes)


def _with_depth(stack: Stack, hints: Hints) -> Stack:
    """The slices as a part of each frame, if a volume is wanted."""
    if "z" not in stack.axes or stack.axes["z"].size < 2 or not hints.use("volume"):
        return stack
    axes = {"depth" if name == "z" else name: axis for name, axis in stack.axes.items()}

    def read(choice: Choice) -> Iterator[Array]:
        return map(np.stack, zip(*(stack.read({**choice, "z": n}) for n in range(axes["depth"].size)), strict=True))

    return replace(stack, axes=axes, read=read)


def _with_time(stack: Stack, hints: Hints) -> Stack:
    """Programs often save a movie as slices or channels. If there is no time, one such axis is taken for it."""
    longer = [name for name, axis in stack.others.items() if axis.size > 1 and hints.use(FLAGS[name]) is None]
    if stack.count > 1 or len(longer) != 1 or hints.count == 1:
        return stack
    (name,), axes = longer, dict(stack.axes)
    axis = axes.pop(name)
    axes["t"] = replace(axes["t"], size=axis.size, values=None)
    plural = "series" if name == "series" else f"{FLAGS[name]}s"
    note = f"there is no axis of time, so the {axis.size} {plural} are taken for frames"

    def read(choice: Choice) -> Iterator[Array]:
        return (z for n in range(axis.size) for z in stack.read({**choice, name: n}))

    return replace(stack, axes=axes, read=read, notes=[*stack.notes, note])


def _chosen(name: str, axis: Axis, places: list[int]) -> str:
    words = [f"{n} ({axis.labels[n]})" if axis.labels else str(n) for n in places]
    return f"{FLAGS[name]} {' and '.join(words)} of 0 to {axis.size - 1}" + (
        f", from {axis.source}" if axis.source else ""
    )
