from pathlib import Path

import numpy as np
import pytest

import mras_fem as mf

FRAMES = np.round(np.random.default_rng(0).normal(20, 15, (3, 4, 5)), 2)


def text(separator="\t", decimal=".", between="\n", end="", header=""):
    blocks = [
        "".join(separator.join(f"{v:.2f}".replace(".", decimal) for v in row) + end + "\n" for row in z) for z in FRAMES
    ]
    return header + between.join(blocks)


def read(content, name="frames.txt", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.array([frame for _, frame in mf.read_recording(name, dt=1, **options)])


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings_and_line_endings(encoding, newline):
    content = text(header="Température (°C)\nÉmissivité = 0.95\n").replace("\n", newline)
    np.testing.assert_array_equal(read(content.encode(encoding)), FRAMES)


@pytest.mark.parametrize(
    "content",
    [
        text(" "),
        text(","),
        text(", "),
        text(";", ","),
        text("\t", ","),
        text(" ", ","),
        text(";", ",", end=";"),
        text(",", end=",", between=",,,,,\n"),
        text(between="\n\n\n") + "\n\n",
        text(between="next frame\n"),
        "".join(
            ",0,1,2,3,4\n" + "".join(f"{n}," + ",".join(map(str, row)) + "\n" for n, row in enumerate(z))
            for z in FRAMES
        ),
        text().replace("\n", "\n \n", 1),
        text(end="\n", between="\n\n"),
        text(";", header="[Settings]\nWidth=5\nRange=1;2\n\n[Data]\n"),
        text(header="5\t4\n"),
        text().replace("-", "\N{MINUS SIGN}"),
        "".join(
            f"Frame {n}" + "".join("," + ",".join(map(str, row)) + "\n" for row in z) for n, z in enumerate(FRAMES)
        ),
    ],
)
def test_layouts(content):
    np.testing.assert_array_equal(read(content), FRAMES)


def test_a_frames_height_can_be_given():
    np.testing.assert_array_equal(read(text(between=""), rows=4), FRAMES)


@pytest.mark.parametrize("mark", ["", "NaN", "n/a"])
@pytest.mark.parametrize("place", [(0, 0, 0), (1, 2, 2)])
def test_missing_pixels(mark, place):
    frames = read(text(";").replace(f"{FRAMES[place]:.2f};", f"{mark};"))
    assert np.argwhere(np.isnan(frames)).tolist() == [list(place)]


def test_thousands_or_decimals_is_asked():
    content = "1,234\t5\n6\t7,890\n\n1,200\t5\n6\t7\n"
    with pytest.raises(mf.InputError, match="ambiguous.*--decimal"):
        read(content)
    assert read(content, decimal="comma")[0, 0, 0] == 1.234 and read(content, decimal="point")[0, 0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("only words\n", "no rows of numbers"),
        (text()[:-15], "truncated"),
        (text().rsplit("\n", 2)[0], "unequal size"),
        (text(",", ","), "ambiguous"),
        (text().replace(f"{FRAMES[1, 2, 2]:.2f}", "1.2.3"), "line 8 .* not a number"),
        (text(between=""), "single frame"),
        ("about " + text(), "line 1 .* but for 'about"),
        ("about " + text(" "), "line 1 .* but for 'about"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\x01" * 9, "not text"),
    ],
)
def test_damage_is_never_misread(content, cause):
    with pytest.raises(mf.InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "content",
    ["0\n1.5\n4\n", "time (s)\r\n0\r\n1,5\r\n4\r\n", "0;1,5;4", "n,t\n1,0.0\n2,1.5\n3,4.0\n", "0.0,1\n1.5,2\n4.0,3"],
)
def test_files_of_times(content):
    Path("times.txt").write_text(content)
    np.save("frames.npy", FRAMES)
    assert mf.read_recording("frames.npy", times="times.txt").times.tolist() == [0, 1.5, 4]


def test_a_date_above_decimal_commas():
    np.testing.assert_array_equal(read(text(";", ",", header="31.01.2026\n")), FRAMES)
