"""Microscopes' own files: Nikon's ND2, Zeiss's CZI and Leica's LIF, each through a library of its own."""

import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..files import reading
from .hints import Hints
from .pictures import COLOURS
from .stack import Axis, Choice, Stack

NAMES = {"T": "t", "Z": "z", "C": "channel", "P": "series", "M": "series", "Y": "y", "X": "x", "S": "colour"}
EXTRA = "microscopes"


def nd2_stack(path: Path, hints: Hints) -> Stack:
    """Each frame has a time of its own, so those of the chosen position and slice are taken."""
    nd2 = require("nd2", EXTRA, "reading an ND2 file")
    with reading(path, "an ND2 file"), nd2.ND2File(path) as file:
        axes, sizes = _axes(path, file.sizes), dict(file.sizes)
        loops = [letter for letter in sizes if letter in "TZP"]
        numbers = np.arange(np.prod([sizes[letter] for letter in loops], dtype=int))
        numbers = numbers.reshape([sizes[letter] for letter in loops])
        channels = file.metadata.channels
        if all(channels[0].volume.axesCalibrated[:2]):
            axes |= _calibrated(axes, file.voxel_size()[:2], "ND2")
        if "channel" in axes:
            axes["channel"] = replace(axes["channel"], labels=[one.channel.name for one in channels], source="ND2")
        wanted = {"series": hints.use("series"), "z": hints.use("slice")}
        where = {name: axes[name].index(given or 0, name, path) for name, given in wanted.items() if name in axes}
        frames = np.ravel(numbers[tuple(where.get(NAMES[letter], slice(None)) for letter in loops)]).tolist()
        times = [file.frame_metadata(number).channels[0].time.relativeTimeMs / 1000 for number in frames]
        axes["t"] = _timed(axes["t"], np.array(times), "ND2's frames")

    def read(choice: Choice) -> Iterator[Array]:
        with nd2.ND2File(path) as file:
            for number in np.ravel(numbers[tuple(choice.get(NAMES[letter], slice(None)) for letter in loops)]):
                with reading(path, "an ND2 file"):
                    frame = file.read_frame(int(number))
                    frame = np.array(frame[choice["channel"]] if "channel" in axes else frame)
                yield frame

    return Stack(axes, read)


def czi_stack(path: Path, hints: Hints) -> Stack:
    """A scene is a series."""
    czi = require("pylibCZIrw.czi", EXTRA, "reading a CZI file")
    with reading(path, "a CZI file"), czi.open_czi(str(path)) as file:
        box, scenes = file.total_bounding_box, file.scenes_bounding_rectangle
        series = Axis(max(len(scenes), 1), source="CZI")
        scene = sorted(scenes)[series.index(hints.use("series"), "series", path)] if len(scenes) > 1 else None
        rectangle = file.total_bounding_rectangle if scene is None else scenes[scene]
        sizes = {letter: end - start for letter, (start, end) in box.items() if letter not in "XY"}
        firsts = _czi_firsts(file)
        is_colour = file.get_channel_pixel_type(firsts.get("C", 0)).startswith("Bgr")
        axes = _axes(path, sizes | {"P": series.size, "Y": rectangle.h, "X": rectangle.w, "S": 3 * is_colour})
        said = ElementTree.fromstring(file.raw_metadata)
        steps = [float(said.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") or 0) for axis in "XY"]
        axes |= _calibrated(axes, 1e6 * np.array(steps), "CZI")
        labels = [one.get("Name") for one in said.findall(".//Image/Dimensions/Channels/Channel")]
        if "channel" in axes and len(labels) == axes["channel"].size and all(labels):
            axes["channel"] = replace(axes["channel"], labels=list(map(str, labels)), source="CZI")
        if interval := float(said.findtext(".//Dimensions/T/Positions/Interval/Increment") or 0):
            axes["t"] = replace(axes["t"], step=interval, unit="s", source="CZI")
        axes["t"] = _timed(axes["t"], _czi_stamps(path), "CZI's time stamps")

    def read(choice: Choice) -> Iterator[Array]:
        with czi.open_czi(str(path)) as file:
            for t in range(axes["t"].size):
                places = {"T": t, "Z": choice.get("z", 0), "C": choice.get("channel", 0)}
                plane = {key: firsts.get(key, 0) + n for key, n in places.items()}
                with reading(path, "a CZI file"):
                    frame = file.read(plane=plane, scene=scene)
                    if not frame.all():  # where no tile lies, the library paints the background that it is given
                        is_painted = frame != file.read(plane=plane, scene=scene, background_pixel=(1.0, 1.0, 1.0))
                        frame = np.where(is_painted, np.nan, frame) if is_painted.any() else frame
                yield frame[..., ::-1] if is_colour else frame[..., 0]

    return Stack(axes, read)


def lif_stack(path: Path, hints: Hints) -> Stack:
    """Each image of the file is a series. They may differ in size, so the choice is made here."""
    liffile = require("liffile", EXTRA, "reading a LIF file")
    with reading(path, "a LIF file"), liffile.LifFile(path) as file:
        series = Axis(len(file.images), labels=[image.name for image in file.images], source="LIF")
        image = file.images[number := series.index(hints.use("series"), "series", path)]
        if image.sizes.get("M", 1) > 1:
            raise InputError(f"{image.name} in {path} is a mosaic of tiles; merge them, or export one")
        axes = _axes(path, image.sizes) | {"series": series}
        steps = [abs(np.diff(image.coords.get(axis, [0, 0])[:2])[0]) for axis in "XY"]
        axes |= _calibrated(axes, 1e6 * np.array(steps), "LIF")
        axes["t"] = _timed(axes["t"], image.coords.get("T", np.empty(0)), "LIF")
        if (stamps := image.timestamps) is not None and len(stamps) and not len(stamps) % axes["t"].size:
            firsts = np.sort(stamps).reshape(axes["t"].size, -1)[:, 0]
            axes["t"] = _timed(axes["t"], (firsts - firsts[0]) / np.timedelta64(1, "s"), "LIF's time stamps")
        letters = [letter for letter, size in image.sizes.items() if size > 1]

    def read(choice: Choice) -> Iterator[Array]:
        with liffile.LifFile(path) as file:
            with reading(path, "a LIF file"):
                pixels = file.images[number].asarray(out="memmap")
            for t in range(axes["t"].size):
                yield np.array(
                    pixels[tuple(choice.get(NAMES[one], t) if one in "TZC" else np.s_[:] for one in letters)]
                )

    return Stack(axes, read)


READERS: dict[str, Callable[[Path, Hints], Stack]] = {".nd2": nd2_stack, ".czi": czi_stack, ".lif": lif_stack}


def _axes(path: Path, sizes: Mapping[str, int]) -> dict[str, Axis]:
    sizes = {letter: size for letter, size in sizes.items() if size > 1}
    if strange := sizes.keys() - NAMES.keys():
        raise InputError(f"{path} has an axis {min(strange)} that we do not know; export a part of it as OME-TIFF")
    if not {"X", "Y"} <= sizes.keys():
        raise InputError(
            f"{path} is a scan along {', '.join(sizes)}, and not in the plane of X and Y; export it as TIFF"
        )
    return {"t": Axis(1)} | {NAMES[key]: COLOURS if key == "S" else Axis(size) for key, size in sizes.items()}


def _calibrated(axes: Mapping[str, Axis], steps: Any, source: str) -> dict[str, Axis]:
    pairs = zip("xy", steps, strict=True)
    return {name: replace(axes[name], step=float(step), unit="µm", source=source) for name, step in pairs if step}


def _timed(axis: Axis, seconds: Array, source: str) -> Axis:
    is_usable = len(seconds) == axis.size and (np.diff(seconds) > 0).all()
    return replace(axis, values=seconds, unit="s", source=source) if is_usable else axis


def _czi_firsts(file: Any) -> dict[str, int]:
    """The least index along each dimension. The library's bounding box always begins at 0."""
    firsts: dict[str, int] = {}

    def note(_: int, block: Any) -> bool:
        for letter, index in block.coordinate.to_dict().items():
            firsts[letter] = min(firsts.get(letter, index), index)
        return True

    file.enumerate_subblocks(note)
    return firsts


def _czi_stamps(path: Path) -> Array:
    """The attachment TimeStamps, which the library does not hand out. A segment's header has 32 bytes."""
    with path.open("rb") as file:

        def at(position: int, form: str) -> tuple[Any, ...]:
            file.seek(position)
            return struct.unpack(form, file.read(struct.calcsize(form)))

        (directory,) = at(32 + 72, "<q")
        for entry in range(at(directory + 32, "<i")[0] if directory else 0):
            position, name = at(directory + 32 + 256 + 128 * entry, "<12xq28x80s")
            if name.rstrip(b"\0") == b"TimeStamps":
                (count,) = at(position + 32 + 256, "<4xi")
                stamps = np.array(at(position + 32 + 256 + 8, f"<{count}d"))
                return stamps - stamps[:1]
    return np.empty(0)
