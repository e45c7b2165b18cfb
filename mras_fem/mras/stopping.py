"""The rule for ending a run early."""

from dataclasses import dataclass

from ..validation import positive, whole


@dataclass(frozen=True)
class StoppingRule:
    """Holds once the misfit ‖u - z‖ / ‖z‖ has stayed below `tolerance` for `patience` frames in a row.

    The misfit starts at zero, because u(0) = z(0), and grows while the wrong coefficient shows. So a frame counts only
    when the misfit has fallen to half of its peak.
    """

    tolerance: float
    patience: int = 50

    def __post_init__(self) -> None:
        positive("the stopping tolerance", self.tolerance)
        whole("patience", self.patience, 1)


@dataclass
class Watch:
    """What one run has shown to a stopping rule."""

    peak: float = 0.0
    streak: int = 0

    def stops(self, rule: StoppingRule, misfit: float) -> bool:
        """Take the latest misfit, and say whether the rule holds."""
        self.peak = max(self.peak, misfit)
        settled = misfit <= self.peak / 2 or misfit < 1e-12
        self.streak = self.streak + 1 if misfit < rule.tolerance and settled else 0
        return self.streak >= rule.patience
