"""Figures of results and studies. Each function returns a matplotlib Figure, and needs no display."""

from .animation import animate
from .article import error_curves, error_fields, evolution, guess_and_result
from .contact import contact_sheet
from .forecasts import forecast_plot
from .overview import summary
from .panels import save
from .studies import study_plot
from .table import table_plot

__all__ = [
    "animate",
    "contact_sheet",
    "error_curves",
    "error_fields",
    "evolution",
    "forecast_plot",
    "guess_and_result",
    "save",
    "study_plot",
    "summary",
    "table_plot",
]
