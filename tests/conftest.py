import gc
import os
from pathlib import Path

# Tests run side by side, one process a core.
for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(name, "1")
os.environ["MPLBACKEND"] = "Agg"  # no test opens a window on the user's screen

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=15, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=500)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The imports have made a million lasting objects, which the garbage collector need not search again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unrendered_results(monkeypatch):
    """A result's figure is put together, but not rendered. The tests of the plots and of the setups do that."""
    from mras_fem.plots import save

    def unless_of_a_result(figure, path, **options):
        if Path(path).name != "result.png":
            return save(figure, path, **options)
        Path(path).touch()
        return Path(path)

    monkeypatch.setattr("mras_fem.plots.save", unless_of_a_result)


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of what is read or fitted, where drawing would take most of the time."""
    monkeypatch.setattr("mras_fem.plots.save", lambda _, path: Path(path).touch())
    monkeypatch.setattr("mras_fem.plots.summary", lambda _: None)
