"""A logger's table, as it was written."""

from pathlib import Path

import numpy as np
import pytest
from support import command

import mras_fem as mf

READINGS = [[20.5, 1.25], [21.0, np.nan], [-3.75, 1000.5]]


def read(text, encoding="utf-8", sensors="a=0,b=1", **options):
    Path("log.csv").write_bytes(text.encode(encoding))
    return mf.read_recording("log.csv", sensors=sensors, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("separator", "mark"), [(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", "."), ("  ", ".")]
)
def test_any_encoding_separator_and_decimal_mark(encoding, separator, mark):
    rows = ["Time/s A/°C state b/°C", "s °C - °C", "0 20.5 on 1.25", "", "1.5 21 off NaN", "4 -3.75 on 1000.5"]
    text = "Run 7, plate 2\r\n\r\n" + "\r\n".join(row.replace(" ", separator).replace(".", mark) for row in rows)
    recording = read(text + "\r\nEnd of log\r\n", encoding)
    np.testing.assert_equal([z for _, z in recording], READINGS)
    assert recording.times.tolist() == [0, 1.5, 4] and recording.units["time"] == "s"


@pytest.mark.parametrize(
    ("title", "times", "seconds"),
    [
        ("clock", "23:59:58|23:59:59.5|00:00:02", [0, 1.5, 4]),
        ("when", "2026-01-31T23:59:58Z|2026-01-31T23:59:59.5Z|2026-02-01T01:00:02+01:00", [0, 1.5, 4]),
        ("Zeit", "31.01.2026 23:59:58|31.01.2026 23:59:59,5|01.02.2026 00:00:02", [0, 1.5, 4]),
        ("when", "1/31/26 11:59 PM|2/1/26 12:00 AM|2/1/26 12:01 PM", [0, 60, 43320]),
        ("when", "02/03/2026 10:00|02/03/2026 10:01|02/03/2026 10:05", [0, 60, 300]),
        ("day", "30 Jan 2026|31 JAN 2026|2 feb 2026", [0, 86400, 3 * 86400]),
        ("Date;Time", "31/01/2026;23:59:58|31/01/2026;23:59:59|01/02/2026;00:00:02", [0, 1, 4]),
        ("time (mm:ss)", "00:58|00:59|01:02", [0, 1, 4]),
        ("No;elapsed", "1;0,5|2;1|3;4", [0.5, 1, 4]),
    ],
)
def test_clocks_and_dates(title, times, seconds):
    text = f"{title};a;b\n" + "".join(f"{time};1;2\n" for time in times.split("|"))
    assert read(text).times.tolist() == seconds


def test_dates_between_blanks_and_columns_by_number():
    text = "stamp a b\n2026-01-31 10:00:00 1 2\n2026-01-31 10:00:30 3 4\n"
    assert read(text).times.tolist() == [0, 30]
    assert [z.tolist() for _, z in read("0,5,6\n1,7,8\n", sensors="3=0,2=1", time_column="1")] == [[6, 5], [8, 7]]


@pytest.mark.parametrize(
    "text", ["a=0.5:1\nb=1/4:0\n", "Probes\nname;x;y\na;0,5;1\nb;0,25;0\n", "a 0.5 1\n\nb 0.25 0\n"]
)
def test_places_from_a_file(text):
    Path("places.txt").write_text(text)
    sensors = read("t,b,a\n0,1,2\n1,3,4\n", sensors="places.txt").sensors
    assert sensors.names == ["a", "b"] and np.array(sensors.points).tolist() == [[0.5, 1], [0.25, 0]]


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("t,a,b\n0,1,2\n1,3,4\n", "--sensors a=0,c=1", "no column 'c'; it has: t, a, b"),
        ("t,a,a\n0,1,2\n1,3,4\n", "--sensors a=0", "several columns 'a'"),
        ("t,a,b\n0,1,2\n1,3,4\n", "--sensors a=0,b=7 --domain 0:5", "sensor b at 7 is outside"),
        ("t,a,b\n0,1,2\n1,3,4\n", "--sensors a=0,b=1 --times 0,1,2", "2 frames but 3 times"),
        ("t,a,b\n0,1,2\n1,3,4\n", "--sensors a=0,b", "NAME=X"),
        ("t,a,b\n0,1,2\n1,3,4\n", "--sensors a=0,a=1", "named twice"),
        ("t,a,b\n0,1,2\n1,3,4\n", "--sensors a=0:0,b=1:1", "--domain"),
        ("t,a,b\n0,1,2\n1,3,4\n", "--sensors a=0,b=1 --domain 5:0", "low to high"),
        ("t,a,b\n0,1,2\n1,3,4\n", "--sensors a=0,b=1 --bin 2", "applies to pictures"),
        ("No,a,b\n0,1,2\n1,3,4\n", "--sensors a=0,b=1", "--time-column"),
        ("t,a,b\n0,1,2\n1,OVER,4\n", "--sensors a=0,b=1", "line 3"),
        ("t,a,b\n10:00:00,1,2\n10:0x:01,3,4\n10:00:02,3,4\n", "--sensors a=0,b=1", "line 3"),
        ("t,a,b\n0,1,2\n1,3,4\n2,3", "--sensors a=0,b=1", "line 4"),
        ("t,a,b\n0,1,2\n1,3,5,4,5\n", "--sensors a=0,b=1", "line 3"),
        ("t,a,b\n0,1,2\n0,3,4\n", "--sensors a=0,b=1", "does not advance"),
        ("t,a,b\n10:00,1,2\n10:01,3,4\n", "--sensors a=0,b=1", "hh:mm or mm:ss"),
        ("t,a,b\n01/02/2026,1,2\n01/03/2026,3,4\n", "--sensors a=0,b=1", "day or the month"),
    ],
)
def test_one_line_names_the_fault(text, flags, cause, capsys):
    Path("log.csv").write_text(text)
    assert cause in command(capsys, "identify", "log.csv", *flags.split(), status=2)


@pytest.mark.parametrize("mark", [",", "."])
@pytest.mark.parametrize("days", [("31.01.2026", "01.02.2026"), ("31.1.26", "1.2.26"), ("2026.01.31", "2026.02.01")])
def test_a_column_of_dotted_dates_is_no_number(days, mark):
    recording = read(f"Date;Time;a;b\n{days[0]};23:59:58;20{mark}5;1\n{days[1]};00:00:02;21{mark}25;2\n")
    assert recording.times.tolist() == [0, 4] and [z[0] for _, z in recording] == [20.5, 21.25]
