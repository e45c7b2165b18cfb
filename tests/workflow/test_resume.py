import signal
import subprocess
import time
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest
from support import COMMAND, command, interrupt_at, spot

import mras_fem as mf
from mras_fem.cli import commands
from mras_fem.cli.main import main

pytestmark = pytest.mark.usefixtures("unrendered_results")

RUNS = {
    "published": lambda **o: mf.run_benchmark("fisher-kpp", h=0.5, dt=0.01, t_end=0.3, noise=0.05, stop=1e-9, **o),
    "robust": lambda **o: mf.run_benchmark("allen-cahn", law="robust", h=0.5, dt=0.01, t_end=0.3, noise=0.1, **o),
    "online": lambda **o: mf.identify("spot.npz", h=8, method="online", **o),
    "robust online": lambda **o: mf.identify("spot.npz", h=8, law="robust", method="online", **o),
    "batch": lambda **o: mf.identify("spot.npz", h=8, **o),
}


@pytest.fixture(autouse=True)
def recording(in_scratch_folder):
    np.savez("spot.npz", **spot())


@pytest.mark.parametrize("name", RUNS)
def test_a_resumed_run_equals_an_unbroken_one(name):
    with interrupt_at(3):
        RUNS[name](out="run")
    with pytest.raises(mf.InputError, match="--resume"):
        RUNS[name](out="run")
    resumed, unbroken = RUNS[name](out="run", resume=True), RUNS[name]()
    for ours, theirs in (resumed.history, unbroken.history), (resumed.snapshots, unbroken.snapshots):
        assert ours.keys() == theirs.keys()
        for key in ours:  # the factorisations are made anew, so the two differ by the solvers' tolerance
            np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-5, atol=1e-6)
    assert sorted(path.name for path in Path("run").iterdir()) == [".claim", "result.npz", "result.png"]
    assert RUNS[name](out="run", resume=True).summary == resumed.summary


def test_other_settings_data_or_equations_are_refused():
    def run(model=lambda q: q, **options):
        return mf.identify("spot.npz", mf.Model(model), h=8, out="run", resume=True, **options)

    with interrupt_at(2):
        run()
    kept = Path("run/checkpoint.npz").read_bytes()
    with pytest.raises(mf.InputError, match="law.strength = 1.0, not 2"):
        run(law=mf.LeastSquaresLaw(strength=2))
    with pytest.raises(mf.InputError, match="another model"):
        run(np.exp)
    np.savez("spot.npz", **spot(diffusivity=2))
    with pytest.raises(mf.InputError, match="data_checksum"):
        run()
    assert Path("run/checkpoint.npz").read_bytes() == kept


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_ctrl_c_and_kill(sent, status, capsys):
    words = ["run", "allen-cahn", "--h", "0.5", "--t-end", "2", "--noise", "0.1", "--json"]
    unbroken = command(capsys, *words, "--out", "unbroken")

    def hear_ctrl_c():  # a job in the background inherits the order to ignore it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = subprocess.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c)
    while process.poll() is None and not Path("results/allen-cahn/checkpoint.npz").exists():
        time.sleep(0.01)
    process.send_signal(sent)
    assert "Traceback" not in process.communicate()[1] and process.returncode == status
    assert command(capsys, *words, "--resume")["parameter_error"] == pytest.approx(unbroken["parameter_error"])


def test_ctrl_c_is_not_lost_while_a_kernel_loads(monkeypatch, capsys):
    def load_and_go_on(options):
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly("define void @f() { ret void }"), machine)
        engine.set_object_cache(getbuffer_func=lambda module: signal.raise_signal(signal.SIGINT))
        engine.finalize_object()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr(commands, "run", load_and_go_on)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["run", "darcy"]) == 130
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("changed", ["pixel_size", "model", "source", "boundary_values", "initial_guess"])
def test_a_finished_run_does_not_answer_for_another(changed):
    def run(pixel_size=1, model=1, source=0, boundary_values=1, initial_guess=1):
        functions = {"source": lambda x, y, t: source, "boundary_values": lambda x, y, t: boundary_values}
        functions |= {"model": mf.Model(lambda q: model * q), "initial_guess": lambda x, y: initial_guess}
        recording = mf.read_recording("spot.npz", pixel_size=pixel_size)
        return mf.identify(recording, h=15, method="online", out="run", resume=True, **functions)

    run()
    with pytest.raises(mf.InputError, match="another model"):
        run(**{changed: 2})
