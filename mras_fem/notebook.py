"""What objects need to show themselves in a notebook."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any

PANEL = 3.9, 3.1  # inches


def png(painters: Sequence[Callable[[Any], object]]) -> bytes:
    """A row of panels, each drawn by a function of matplotlib axes. It leaves pyplot's figures alone."""
    from matplotlib.figure import Figure

    figure = Figure((PANEL[0] * len(painters), PANEL[1]), layout="constrained")
    for ax, paint in zip(figure.subplots(1, len(painters), squeeze=False)[0], painters, strict=True):
        paint(ax)
    figure.savefig(file := io.BytesIO(), format="png", dpi=75, bbox_inches="tight")
    return file.getvalue()


def picture(file: bytes, description: str) -> str:
    """A PNG file as HTML."""
    return f'<img src="data:image/png;base64,{base64.b64encode(file).decode()}" alt="{html.escape(description)}"/>'


def table(rows: Iterable[tuple[str, str]]) -> str:
    """Names and texts as HTML. Both stay text: a notebook would take what stands between two $ for a formula."""
    cell = '<{0} style="text-align: left; padding-right: 1em">{1}</{0}>'.format

    def text(value: str) -> str:
        return html.escape(value).replace("$", "<span>$</span>")

    lines = "".join(f"<tr>{cell('th', text(name))}{cell('td', text(value))}</tr>" for name, value in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{lines}</table>'
