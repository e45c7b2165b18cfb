"""The laws by name."""

from typing import Any

from ..validation import one_of
from .law import Law
from .least_squares.law import LeastSquaresLaw
from .published import PublishedLaw
from .robust.law import RobustLaw

LAWS: dict[str, Any] = {"published": PublishedLaw, "robust": RobustLaw, "least-squares": LeastSquaresLaw}


def as_law(law: Law | str) -> Law:
    """A law from its name, or the law itself."""
    return law if isinstance(law, Law) else LAWS[one_of("law", law, LAWS)]()
