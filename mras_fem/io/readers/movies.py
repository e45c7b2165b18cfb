"""AVI, MP4 and other movies, through PyAV."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...extras import require
from ..files import reading
from .pictures import COLOURS
from .stack import Axis, Choice, Stack, plain_axes

MOVIE_SUFFIXES = (".avi", ".mp4", ".mov", ".mkv", ".webm", ".m4v")
LOSSLESS = ("rawvideo", "ffv1", "huffyuv", "ffvhuff", "png", "utvideo", "lagarith", "qtrle")


def movie_stack(path: Path) -> Stack:
    """The frames of the first video stream, at the times at which they are to be shown."""
    av = require("av", "io", "reading a movie")
    # Given a file rather than a name, the library opens nothing else, whatever the content says.
    with (
        reading(path, "a movie"),
        path.open("rb") as file,
        av.open(file, options={"protocol_whitelist": "none"}) as movie,
    ):
        stream = movie.streams.video[0]
        codec = stream.codec_context.name
        layout = stream.format
        shape = (stream.height, stream.width)
        packets = [(one.dts if one.pts is None else one.pts, one.is_corrupt) for one in movie.demux(stream) if one.size]
        if (
            any(corrupt for _, corrupt in packets)
            or not packets
            or len(packets) < stream.frames
            and codec == "rawvideo"
        ):
            raise ValueError("it ends early")
        times = np.sort([stamp for stamp, _ in packets]) * float(stream.time_base)
        grey = len(layout.components) == 1 and not layout.has_palette
        deep = layout.components[0].bits > 8
        wanted = ("gray16le" if deep else "gray") if grey else "rgb48le" if deep else "rgb24"

    def read(_: Choice) -> Iterator[Array]:
        with path.open("rb") as file, av.open(file, options={"protocol_whitelist": "none"}) as movie:
            frames = movie.decode(video=0)
            for _number in times:
                with reading(path, "a movie"):
                    frame = next(frames)
                    pixels = frame.to_ndarray()[0] if layout.has_palette else frame.to_ndarray(format=wanted)
                yield pixels

    axes = plain_axes(len(times), shape) | ({} if grey or layout.has_palette else {"colour": COLOURS})
    axes["t"] = Axis(len(times), times - times[0], unit="s", source="the movie's playback; for a time lapse give --dt")
    lossy = (
        f"{path} has lossy compression ({codec}), which smooths and freezes detail; use the raw frames if you have them"
    )
    return Stack(axes, read, warnings=([lossy] if codec not in LOSSLESS else []))
