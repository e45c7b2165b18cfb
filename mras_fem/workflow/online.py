"""The estimator for one pass over a finished recording."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..estimator import Estimator
from ..instruments.experiment import Experiment
from ..io.recording import Recording
from ..mras.law import Law
from ..mras.loop import TimeLoop
from ..mras.published import PublishedLaw
from ..mras.samples import Samples
from ..mras.scaling import scaled


def estimator_for(recording: Recording, experiment: Experiment, law: Law, **options: Any) -> Estimator:
    """The published law is first scaled to the recording, so that its units do not matter."""
    estimator = Estimator(experiment.problem, experiment.initial_guess, law, **experiment.keywords, **options)
    if not isinstance(law, PublishedLaw) or law.units != 1.0:
        return estimator
    loop, times = estimator.loop, recording.times
    samples = _sampled(loop, recording.fields(experiment.problem))
    longest_step = np.diff(times).max() / loop.substeps
    law, guess = scaled(loop.problem, law, samples, longest_step)
    guesses = dict(zip(loop.admissible.names, guess, strict=True))
    scaled_estimator = Estimator(experiment.problem, guesses, law, **experiment.keywords, **options)
    # The run is known by what the user gave, and not by what was found from it.
    scaled_estimator.unknowns = estimator.unknowns
    return scaled_estimator


def _sampled(loop: TimeLoop, frames: Iterable[tuple[float, Any]]) -> Samples:
    samples = Samples(loop.substeps)
    for t, frame in frames:
        samples.add(*loop.accept(t, frame), np.zeros(0))
    return samples
