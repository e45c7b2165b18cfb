import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import command, finite_volumes, python, spot

import mras_fem as mf
from mras_fem.article.benchmarks import BENCHMARKS
from mras_fem.article.tables import VARIED
from mras_fem.cli import parser
from mras_fem.cli.main import main
from mras_fem.laws import LAWS

pytestmark = pytest.mark.usefixtures("unrendered_results")

SMALL = ["run", "allen-cahn", "--h", "0.6", "--dt", "0.1", "--t-end", "0.5"]


def test_help_imports_nothing_heavy():
    code = (
        "import sys, mras_fem.cli.main, mras_fem.cli.parser as m; m.build_parser().format_help(); print(*sys.modules)"
    )
    assert not {"numpy", "numba", "matplotlib"} & set(python("-c", code).split())
    assert (tuple(BENCHMARKS), tuple(VARIED), tuple(LAWS)) == (parser.PROBLEMS, parser.STUDIES, parser.LAWS)


def test_run_prints_one_json_object_and_never_overwrites(capsys):
    first = command(capsys, *SMALL, "--json")
    assert first.keys() >= {"parameter_error", "best_parameter_error", "state_error", "triangles", "ms_per_step"}
    assert (first["steps"], first["law"]) == (5, "published") and Path(first["figure"]).exists()
    assert "results/allen-cahn-2/result.png" in command(capsys, *SMALL, "--law", "robust", "--bounds", "-1,inf")
    assert "--overwrite" in command(capsys, *SMALL, "--out", "results/allen-cahn", status=2)
    assert mf.Result.load("results/allen-cahn").summary["parameter_error"] == first["parameter_error"]
    command(capsys, *SMALL, "--out", "results/allen-cahn", "--overwrite", "--seed", 4)
    assert mf.Result.load("results/allen-cahn").settings["seed"] == 4


def test_a_diverged_run_exits_1_and_keeps_what_it_had(capsys):
    words = "run fisher-kpp --h 0.3 --dt 0.2 --noise 0.9 --smoothing-time 0 --smoothing-length 0 --out lost --json"
    assert main(words.split()) == 1
    out, error = capsys.readouterr()
    assert json.loads(out)["diverged"] and "diverged at t =" in error and "smaller time step" in error
    assert np.isfinite(mf.Result.load("lost").parameter.values).all() and Path("lost/result.png").exists()


def test_identify_from_images_with_ones_own_model(capsys):
    Path("movie").mkdir()
    lamp = np.linspace(30_000, 50_000, 40) + np.zeros((32, 1))
    Image.fromarray(lamp.astype(np.uint16)).save("movie/reference.png")
    for t, frame in zip(spot()["times"], spot()["frames"], strict=True):
        Image.fromarray((lamp * frame).astype(np.uint16)).save(f"movie/at_{t:g}s.png")
    Path("mine.py").write_text("import mras_fem as mf\nprint('hello')\nslow = mf.Model(lambda q: q / 2)\n")
    words = "identify movie --times names --flat-field movie/reference.png --crop 2:30,4:36 --pixel-size 2 --uniform"
    summary = command(capsys, *words.split(), "--model", "mine.py:slow", "--json")
    assert summary["parameter"] == pytest.approx(1.5 * 2**2 * 2, rel=0.02)
    text = command(capsys, *words.split(), "--length-unit", "µm", "--time-unit", "s", "--boundary", "top=zero-flux")
    assert "µm²/s" in text and "frames at once" in text and "explains" in text


def test_plot(capsys):
    command(capsys, *SMALL, "--out", "a")
    command(capsys, *SMALL, "--out", "b", "--initial-guess", 3)
    command(capsys, "plot", "a/result.npz", "--gif", "--paraview", "--article", "--out", "drawn")
    expected = {"result.png", "result.gif", "result-paraview", "result-evolution.png", "result-errors.png"}
    assert {path.name for path in Path("drawn").iterdir()} == expected
    assert "error-curves.png" in command(capsys, "plot", "a", "b")


def test_figures(capsys):
    assert command(capsys, "figures", *SMALL[1:], "--noise", "0.1", "--times", "0.2,0.5").count("wrote") == 4


def test_study(capsys):
    words = [
        "study",
        "initial-guess",
        "--problem",
        "allen-cahn",
        "--t-end",
        "0.003",
        "--law",
        "both",
        "--out",
        "tables",
        "--json",
    ]
    rows = command(capsys, *words)["rows"]
    assert len(rows) == 16 and (rows[-1]["initial_guess"], rows[-1]["article_parameter_error"]) == (15, 0.45)
    with open("tables/initial-guess.csv", newline="") as file:
        assert [float(row["parameter_error"]) for row in csv.DictReader(file)] == [
            row["parameter_error"] for row in rows
        ]
    assert "| article | 0.59 | 0.45 |" in Path("tables/initial-guess.md").read_text()
    assert command(capsys, *words)["rows"] == rows


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run darcy --dt 0", "dt must be positive"),
        ("run darcy --dt 1e-12", "makes no sense"),
        ("run darcy --dt 9", "makes no sense"),
        ("run darcy --noise 5", "write 0.05"),
        ("run darcy --noise nan", "finite"),
        ("run darcy --h 1e-5", "exhaust memory"),
        ("run darcy --strength 2", "--law robust"),
        ("run heat", "invalid choice"),
        ("run darcy --out good.npz/below", "cannot write"),
        ("run potential --coefficient good.npz", "only darcy"),
        ("identify nothing.npz", "no file"),
        ("identify good.npz --times 0,1", "6 frames but 2 times"),
        ("identify good.npz --times 0,1,2,2,3,4", "must increase"),
        ("identify good.npz --model heat", "darcy"),
        ("identify good.npz --dt 1/0", "invalid number"),
        ("identify good.npz --set loss", "needs a value"),
        ("identify good.npz --fit loss --fit loss", "twice"),
        ("identify good.npz --fit fading --law robust --method online", "least-squares"),
        ("identify good.npz --free-run --gain 2", "is a setting of"),
        ("identify good.npz --regions", "no regions"),
        ("identify good.npz --crop 0:99,0:9", "crop"),
        ("identify good.npz --h 500", "exceeds the picture"),
        ("identify good.npz --frames 5:", "single frame"),
        ("identify dark.npz --normalise", "border is dark"),
        ("identify single.npz", "single frame"),
        ("identify constant.npz", "constant"),
        ("identify uneven --dt 1", "unequal size"),
        ("plot good.npz", "not a result"),
        ("study initial-guess --problem darcy", "no such study"),
        ("study mesh --jobs 0", "jobs"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(words, cause, capsys):
    np.savez("good.npz", **spot())
    np.savez("dark.npz", **spot() | {"frames": 1 - spot()["frames"]})
    np.savez("single.npz", **spot(times=(0,)))
    np.savez("constant.npz", **spot(diffusivity=0))
    Path("uneven").mkdir()
    for size in 4, 5:
        np.save(f"uneven/{size}.npy", np.eye(size))
    assert cause in command(capsys, *words.split(), status=2)
    assert not list(Path().rglob("result.npz"))


def test_named_terms_with_error_bars(capsys):
    data = finite_volumes(loss=40)
    np.savez("plate.npz", frames=np.where(data["frames"] < 0.02, np.nan, data["frames"]), x=data["x"], y=data["y"])
    words = "identify plate.npz --dt 12/11000 --h 1/6 --fill 0.01 --boundary zero-flux --length-unit m --time-unit s"
    summary = command(capsys, *words.split(), "--fit", "loss=10", "--set", "ambient=0", "--json", "--free-run")
    assert summary["estimates"]["loss"]["value"] == pytest.approx(40, rel=0.01) and "freely" in summary["description"]
    assert summary["estimates"]["diffusivity"]["value"] == pytest.approx(1, rel=0.02)
    result = mf.Result.load(summary["result"])
    assert result.estimates["loss"].sd == summary["estimates"]["loss"]["sd"]
    with np.load(summary["result"]) as stored:
        np.testing.assert_array_equal(stored["parameter_sd"], result.estimates["diffusivity"].sd.values)
    assert re.search(
        r"\nloss +(39|40)\.\d+ ± 0\.\d+ 1/s\n", command(capsys, *words.split(), "--fit", "loss", "--uniform")
    )


@pytest.mark.parametrize(
    ("flags", "law"),
    [
        ("", "least-squares"),
        ("--gain 2", "robust"),
        ("--bounds 0.1,9", "least-squares"),
        ("--strength 2 --regularisation smooth", "least-squares"),
        ("--bounds 0.1,9 --law robust", "robust"),
        ("--bounds 0.1,9 --gain 2", "robust"),
        ("--bounds 0.1,9 --fit loss", "least-squares"),
        ("--strength 2 --free-run", "least-squares"),
        ("--smoothing-time 1", "published"),
    ],
)
def test_a_laws_flag_selects_it(flags, law, capsys):
    np.savez("spot.npz", **spot())
    words = flags.split() + ["--uniform"] * ("--strength" not in flags)
    summary = command(capsys, "identify", "spot.npz", "--h", 10, "--no-suspects", "--json", *words)
    assert mf.Result.load(summary["result"]).settings["law"]["name"] == law


def test_a_resumed_run_keeps_the_law_that_shares_its_flag(capsys):
    np.savez("spot.npz", **spot())
    words = "identify spot.npz --h 10 --uniform --bounds 0.1,9 --no-suspects --json".split()
    command(capsys, *words, "--law", "robust")
    assert mf.Result.load(command(capsys, *words, "--resume")["result"]).settings["law"]["name"] == "robust"
