"""The verdict on an estimate, from one pass of the parallel model with it."""

import numpy as np

from ...problems.poles import find_pole
from ..quality import Review
from ..uncertainty import Findings
from .errors import confounded
from .learner import Learner, Sweep
from .posterior import Posterior
from .verdict import missing_term


@np.errstate(all="ignore")
def review_of(learner: Learner, sweep: Sweep, posterior: Posterior, findings: Findings) -> Review:
    """The pass must be the last that the learner has made. `posterior` and `findings` are what it says."""
    coordinates, model, course = posterior.coordinates, learner.model, sweep.course
    names = np.array(coordinates.names)
    variation = sweep.quality.variation / coordinates.scales.of_readings**2 / model.unit
    term, effect, wall_shift = None, 0.0, 0.0
    if variation and not sweep.quality.is_noise:
        term, effect, wall_shift = missing_term(posterior, variation)
    is_vague = coordinates.positive[:, 0] & (findings.determinacies < 0.5).all(axis=1)
    is_vague |= np.isinf(findings.sds).all(axis=1)
    is_bounded = posterior.bounded[posterior.layout.columns].mean(axis=1) > 0.5
    return Review(
        sweep.quality,
        sweep.samples,
        missing_term=term,
        effect=effect,
        wall_shift=wall_shift,
        confounded=confounded(posterior, findings.sds / coordinates.slopes(posterior.theta)),
        undetermined=names[1:][is_vague[1:]].tolist(),
        bounded=names[is_bounded].tolist(),
        hurried=course.pace.hurried,
        pole=find_pole(model.dynamics, sweep.extremes, course.t),
    )
