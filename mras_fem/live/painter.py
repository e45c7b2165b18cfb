"""The program that draws the live view: `python -m mras_fem.live.painter window|png`.

It runs beside the estimator, so drawing does not hold a run up, and a window answers even during a long step. It reads
pickled scenes from its input, and answers each on its output with the seconds that it took and the PNG file, or with a
text that says why it cannot draw.
"""

import io
import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread

from .panels import Canvas, Scene

INCHES, DPI = (8.6, 6.6), 85
LINGER = 3.0  # seconds for which a window outlasts its program, so that the last picture can be seen

Scenes = SimpleQueue[Scene | None]
Answer = Callable[[tuple[float, bytes] | str], None]


def to_png(scenes: Scenes, answer: Answer) -> None:
    """For a notebook."""
    from matplotlib.figure import Figure

    canvas = Canvas(figure := Figure(INCHES, DPI))
    while scene := scenes.get():
        start = time.monotonic()
        canvas.draw(scene)
        figure.savefig(file := io.BytesIO(), format="png", dpi=DPI, pil_kwargs={"compress_level": 2})
        answer((time.monotonic() - start, file.getvalue()))


def to_window(scenes: Scenes, answer: Answer) -> None:
    """Until the user closes it, or the program ends."""
    import matplotlib.pyplot as plt

    figure = plt.figure("mras-fem", INCHES, DPI)
    if not figure.canvas.required_interactive_framework:
        answer("matplotlib can open no window here (it needs a display, and tkinter or Qt)")
        return
    canvas = Canvas(figure)
    plt.show(block=False)
    while plt.get_fignums():
        try:
            scene = scenes.get_nowait()
        except Empty:
            figure.canvas.start_event_loop(0.03)
            continue
        if scene is None:
            figure.canvas.start_event_loop(LINGER)
            return
        start = time.monotonic()
        canvas.draw(scene)
        figure.canvas.draw()
        figure.canvas.flush_events()
        answer((time.monotonic() - start, b""))


def main() -> None:
    """Read scenes in a thread, since a window must keep the main one."""
    scenes, output = Scenes(), sys.stdout.buffer
    sys.stdout = sys.stderr  # whatever a library prints must not get among the answers

    def read() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                scenes.put(pickle.load(sys.stdin.buffer))
        scenes.put(None)

    def answer(message: tuple[float, bytes] | str) -> None:
        pickle.dump(message, output)
        output.flush()

    Thread(target=read, daemon=True).start()
    try:
        (to_window if sys.argv[1] == "window" else to_png)(scenes, answer)
    except Exception as error:
        answer(f"drawing failed ({error})")
    finally:
        os._exit(0)  # an orderly exit would wait for the thread to release the input


if __name__ == "__main__":
    main()
