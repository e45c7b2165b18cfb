"""The verdict on an estimate, from one pass of the parallel model with it."""

from dataclasses import replace

import numpy as np

from .errors import confounded
from .findings import Findings
from .learner import Learner, Sweep
from .poles import find_pole
from .posterior import Posterior
from .quality import Quality, Review
from .verdict import missing_term


@np.errstate(all="ignore")
def review_of(learner: Learner, sweep: Sweep, posterior: Posterior, findings: Findings) -> Review:
    """The pass must be the last that the learner has made. `posterior` and `findings` are what it says."""
    review = verdict_on(sweep.quality, posterior, findings, learner.model.unit)
    pole = find_pole(learner.model.dynamics, sweep.extremes, sweep.course.t)
    return replace(review, samples=sweep.samples, hurried=sweep.course.pace.hurried, pole=pole)


@np.errstate(all="ignore")
def verdict_on(quality: Quality, posterior: Posterior, findings: Findings, unit: float) -> Review:
    """The part that the normal equations give. `unit` is the weight of a datum in the quality's sums."""
    coordinates = posterior.coordinates
    names = np.array(coordinates.names)
    variation = quality.variation / coordinates.scales.of_readings**2 / unit
    term, effect, wall_shift = None, 0.0, 0.0
    if variation and not quality.is_noise:
        term, effect, wall_shift = missing_term(posterior, variation)
    is_vague = coordinates.positive[:, 0] & (findings.determinacies < 0.5).all(axis=1)
    is_vague |= np.isinf(findings.sds).all(axis=1)
    is_bounded = posterior.bounded[posterior.layout.columns].mean(axis=1) > 0.5
    return Review(
        quality,
        samples=[],
        missing_term=term,
        effect=effect,
        wall_shift=wall_shift,
        confounded=confounded(posterior, findings.sds / coordinates.slopes(posterior.theta)),
        undetermined=names[1:][is_vague[1:]].tolist(),
        bounded=names[is_bounded].tolist(),
    )
