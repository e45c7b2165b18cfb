"""What is said or refused before the long parts of a run."""

import faulty
import numpy as np
from support import command, spot

from mras_fem.cli.main import main


def test_the_first_answer_comes_before_the_search_for_causes(capsys, monkeypatch, no_figures):
    def stop(*_):
        raise KeyboardInterrupt

    np.savez("film.npz", **faulty.film(["immobile"], np.random.default_rng(3))[0])
    monkeypatch.setattr("mras_fem.workflow.diagnosis.Selection", stop)
    main(["identify", "film.npz", "--uniform"])
    assert "first answer" in "".join(capsys.readouterr())


def test_a_forecast_that_would_not_fit_in_memory_is_refused_before_the_fit(capsys, monkeypatch):
    np.savez("spot.npz", **spot(shape=(400, 400), pixel=0.1))
    monkeypatch.setattr("mras_fem.batch.start", None)
    times = ",".join(map(str, range(1, 301)))
    assert "30,000,000" in command(capsys, "identify", "spot.npz", "--uniform", "--forecast", times, status=2)
