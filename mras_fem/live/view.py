"""Watch a run without slowing it: look only so often, and draw only when the painter is free."""

import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from .scenes import Glimpse, Scenes
from .screen import Screen

LOOKING = 0.015  # of the run's time, at most
COMPOSING = 0.08  # likewise for making scenes, of which the first on each mesh is expensive
DENSITY = 300  # looks at most while the run gets e times as old, so that the curves of a long run stay short


class LiveView:
    """Call `offer` after each step, and `finish` after the last. `look` gives a glimpse, and must change nothing."""

    def __init__(self, look: Callable[[], Glimpse], units: Mapping[str, Any] | None = None, y_down: bool = False):
        self._look = look
        self._scenes = Scenes(units or {}, y_down)
        self._screen = Screen()
        self._start, self._is_on, self._is_behind = time.monotonic(), True, False
        self._next_look = self._next_scene = 0.0

    def offer(self) -> None:
        """Show the run as it is, if there is time for that."""
        if not self._is_behind:
            self._is_behind = True
            self._screen.at_the_end(self.finish)
        if (start := time.monotonic()) < self._next_look or not self._works():
            return
        self._scenes.note(self._look())
        looked = time.monotonic()
        self._next_look = start + max((looked - start) / LOOKING, (start - self._start) / DENSITY)
        if looked >= self._next_scene and self._screen.painter and self._screen.painter.is_free():
            self._screen.show(self._scenes.latest())
            self._next_scene = looked + (time.monotonic() - looked) / COMPOSING

    def finish(self) -> None:
        """Show the run as it is, and wait until that is drawn."""
        if self._is_behind and self._works() and self._screen.painter:
            self._scenes.note(self._look())
            self._screen.show(self._scenes.latest())
            self._screen.painter.wait()
            self._works()
        self._is_behind = False

    def _works(self) -> bool:
        """Say once if it does not."""
        painter = self._screen.painter
        if self._is_on and (not painter or painter.ended):
            self._is_on = False
            if reason := painter.failure if painter else "there is no display":
                print(f"mras-fem: no live view, since {reason}. The run goes on.", file=sys.stderr)
        return self._is_on
