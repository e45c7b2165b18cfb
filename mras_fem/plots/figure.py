"""The kind of figure that all plots return."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.figure


class Figure(matplotlib.figure.Figure):
    """A matplotlib Figure that a notebook shows even if pyplot has drawn nothing yet."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """As in matplotlib."""
        with _any_script():
            super().savefig(*arguments, **options)

    def draw(self, renderer: Any) -> None:
        """As in matplotlib."""
        with _any_script():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


@contextmanager
def _any_script() -> Iterator[None]:
    """A letter that the font lacks is drawn as a box. That needs no warning, least of all one for each letter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
