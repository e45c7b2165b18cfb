"""AVI, MP4 and other movies, through PyAV."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...extras import require
from ..files import reading
from .pictures import COLOURS, shows_indices
from .stack import Axis, Choice, Stack, plain_axes

MOVIE_SUFFIXES = (".avi", ".mp4", ".mov", ".mkv", ".webm", ".m4v")
LOSSLESS = ("rawvideo", "ffv1", "huffyuv", "ffvhuff", "png", "utvideo", "lagarith", "qtrle")
CLOSED = {"protocol_whitelist": "none"}


def movie_stack(path: Path) -> Stack:
    """The frames of the first video stream, at the times at which they are to be shown."""
    av = require("av", "io", "reading a movie")
    # Given a file rather than a name, the library opens nothing else, whatever the content says.
    with (
        reading(path, "a movie"),
        path.open("rb") as file,
        av.open(file, options=CLOSED) as movie,
    ):
        stream = movie.streams.video[0]
        codec = stream.codec_context.name
        layout = stream.format
        shape = (stream.height, stream.width)
        # A movie that was cut keeps the frames that its first one depends on, and marks them as not to be shown.
        shown = (one for one in movie.demux(stream) if one.size and not one.is_discard)
        packets = [(one.dts if one.pts is None else one.pts, one.is_corrupt) for one in shown]
        stretch = float(stream.sample_aspect_ratio or 1)
        with path.open("rb") as again, av.open(again, options=CLOSED) as start:
            first = next(start.decode(video=0))
            turns = round(first.rotation / 90) % 4
            table = first.to_ndarray()[1][:, 1:].astype(int) if layout.has_palette else None
        if (
            any(corrupt for _, corrupt in packets)
            or not packets
            or len(packets) < stream.frames
            and codec == "rawvideo"
        ):
            raise ValueError("it ends early")
        times = np.sort([stamp for stamp, _ in packets]) * float(stream.time_base)
        indexed = table is not None and shows_indices(table)
        grey = len(layout.components) == 1 if table is None else indexed or not np.ptp(table, axis=1).any()
        deep = layout.components[0].bits > 8
        wanted = ("gray16le" if deep else "gray") if grey else "rgb48le" if deep else "rgb24"

    def read(_: Choice) -> Iterator[Array]:
        with path.open("rb") as file, av.open(file, options=CLOSED) as movie:
            frames = movie.decode(video=0)
            for _number in times:
                with reading(path, "a movie"):
                    frame = next(frames)
                    pixels = frame.to_ndarray()[0] if indexed else frame.to_ndarray(format=wanted)
                yield np.rot90(pixels, turns)

    axes = plain_axes(len(times), shape[:: -1 if turns % 2 else 1]) | ({} if grey else {"colour": COLOURS})
    wide = "y" if turns % 2 else "x"
    axes[wide] = replace(axes[wide], stretch=stretch)
    notes = [f"the pictures are rotated by {90 * turns}°, as a player shows them"] * bool(turns)
    notes += [f"a stored pixel is {stretch:.4g} times as wide as high, and one --pixel-size is its height"] * (
        stretch != 1
    )
    axes["t"] = Axis(len(times), times - times[0], unit="s", source="the movie's playback; for a time lapse give --dt")
    lossy = (
        f"{path} has lossy compression ({codec}), which smooths and freezes detail; use the raw frames if you have them"
    )
    return Stack(axes, read, notes=notes, warnings=([lossy] if codec not in LOSSLESS else []))
