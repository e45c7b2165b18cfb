"""Formats that we do not read, known by their first bytes."""

import re
from pathlib import Path

from ...errors import InputError

BIO_FORMATS = "open it in Fiji with Bio-Formats and save it as OME-TIFF, or run bfconvert"
FLIR = "export its temperatures as CSV or 32-bit TIFF with FLIR's software"
FORMATS = {
    rb"OLYMPUSRAWFORMAT": ("an Olympus OIR file", BIO_FORMATS),
    rb"FFF\0": ("a FLIR SEQ file", FLIR),
    rb"\xff\xd8.*?\xff\xe1..FLIR\0": ("a radiometric JPEG of FLIR's, whose visible picture is false colours", FLIR),
}
MISNAMED = {rb"\xda\xce\xbe\x0a": "ND2", rb"ZISRAWFILE": "CZI", rb"\x70\0\0\0....\x2a": "LIF"}


def refuse_vendors(path: Path, start: bytes) -> None:
    """Name such a format, and how to convert it."""
    for pattern, name in MISNAMED.items():
        if re.match(pattern, start, re.DOTALL) and path.suffix.upper() != f".{name}":
            raise InputError(f"{path} is a microscope's {name} file; give it the ending .{name.lower()}")
    for pattern, (name, cure) in FORMATS.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path} is {name}. We do not read that format; {cure}")
