"""Feed the parsers of text, names and times with random input. Anything but a result or an InputError is printed.

python tests/fuzz.py SECONDS
"""

import random
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from mras_fem.errors import InputError
from mras_fem.io.readers import names
from mras_fem.io.readers.hints import Hints
from mras_fem.io.readers.times import given_times
from mras_fem.io.reading import read_recording

PIECES = [*"0123456789,;.:-_/\t\n\r \"'%#eT+µ\0²٣", "nan", "inf", "1e999", "99", "ch", "_t", "time", "PM", "9" * 30]
TEXTS = [
    "Frame 1\n1,2,3\n4,5,6\n\nFrame 2\n2,3,4\n5,6,8\n",
    "time;a;b\n15:04:01;1,5;2\n15:04:03;1,6;3\n15:04:07;1,7;4\n",
    "date,a,b\n2026-03-10 15:04:01,1,2\n2026-03-11 15:04:01,2,3\n2026-03-13 15:04:01,3,5\n",
    "date\ta\tb\n13.03.2026 15:04\t1\t2\n14.03.2026 15:04\t2\t3\n",
    "t (s),a,b\n0,1,2\n0.5,2,3\n1,3,5\n",
    "% Nodes: 4\n% x y c @ t=0 c @ t=1\n0 0 1 2\n1 0 2 3\n0 1 3 4\n1 1 5 6\n",
]
NAMES = ["IMG_20260310_15045{}", "a_t0{}_ch01", "at_2.{}s", "2026-03-10_15-04-2{}", "15-04-2{}"]


def mutated(text):
    for _ in range(random.randint(0, 4)):
        place = random.randrange(len(text) + 1)
        text = text[:place] + random.choice(["", *PIECES]) + text[place + random.randint(0, 2) :]
    return text


def attempts(file):
    text, pattern = mutated(random.choice(TEXTS)), random.choice(NAMES)
    file.write_bytes(text.encode(random.choice(["utf-8", "utf-16", "cp1252"]), "replace"))
    paths = [Path(mutated(pattern.format(n)).replace("/", "") + ".png") for n in range(3)]
    yield text, lambda: list(read_recording(file, dt=1))
    yield text, lambda: list(read_recording(file))
    yield text, lambda: list(read_recording(file, sensors="a=0,b=1"))
    yield text, lambda: given_times(file, Hints())
    yield paths, lambda: names.times_in_names(names.natural_order(paths, True))
    yield paths, lambda: (names.split_by_axes(paths), names.numbering(names.natural_order(paths, False)))


def fuzz(seconds, file):
    end, count, faults = time.monotonic() + seconds, 0, set()
    while time.monotonic() < end:
        for given, attempt in attempts(file):
            count += 1
            try:
                attempt()
            except InputError:
                pass
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                if (place.filename, place.lineno) not in faults:
                    faults.add((place.filename, place.lineno))
                    print(repr(given), *traceback.format_exception(error, limit=-2), sep="\n")
    print(count, "inputs,", len(faults), "faults")
    return len(faults)


if __name__ == "__main__":
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(fuzz(float(sys.argv[1]), Path(folder, "a.csv")))
