"""The rule for ending a run early."""

from ..validation import positive, whole


class StoppingRule:
    """Holds once the misfit ‖u - z‖ / ‖z‖ has stayed below `tolerance` for `patience` frames in a row.

    The misfit starts at zero, because u(0) = z(0), and grows while the wrong coefficient shows. So a frame counts only
    when the misfit has fallen to half of its peak.
    """

    def __init__(self, tolerance: float, patience: int = 50) -> None:
        self.tolerance, self.patience = positive("the stopping tolerance", tolerance), whole("patience", patience, 1)
        self.peak, self.streak = 0.0, 0

    def __call__(self, misfit: float) -> bool:
        """Take the latest misfit, and say whether to stop."""
        self.peak = max(self.peak, misfit)
        settled = misfit <= self.peak / 2 or misfit < 1e-12
        self.streak = self.streak + 1 if misfit < self.tolerance and settled else 0
        return self.streak >= self.patience
