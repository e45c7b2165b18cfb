"""The command line's grammar. It imports nothing heavy, so that help is instant."""

import argparse
import os
import re
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..numerals import number

PROBLEMS = ("darcy", "fisher-kpp", "potential", "allen-cahn")
STUDIES = ("mesh", "time-step", "initial-guess")
LAWS = ("published", "robust", "least-squares")
DATA = (
    "an array file, a TIFF stack, a movie, ND2, CZI or LIF, a text export, a mesh series, a folder, or a logger's table"
)


class Parser(argparse.ArgumentParser):
    """Options that are not given are absent, so that every default stands once, in the function that has it."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could clash with a later flag.
        super().__init__(**options, allow_abbrev=False, argument_default=argparse.SUPPRESS)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # values such as -1e-3 and -1,1 are no flags

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def build_parser() -> Parser:
    """All commands."""
    parser = Parser(
        prog="mras-fem",
        description="Identify the coefficients of a diffusion or reaction equation from its observed state, by a model "
        "reference adaptive system (MRAS) or by least squares, on finite elements.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text, add_arguments in (
        ("run", "run one of the article's benchmarks", _run),
        ("identify", "estimate a coefficient from your own recording", _identify),
        ("inspect", "say how a recording is understood, and draw it; nothing is fitted", _inspect),
        ("study", "redo the article's tables", _study),
        ("figures", "redo the article's figures for one benchmark", _figures),
        ("plot", "redraw, animate or export a result", _plot),
    ):
        add_arguments(commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + "."))
    return parser


def numbers(text: str) -> list[float]:
    """0,0.05,0.2"""
    return [number(part) for part in text.split(",")]


def number_or_file(text: str) -> float | str:
    """0.7, or guess.npy"""
    try:
        return text if "/" in text and os.path.exists(text) else number(text)
    except ValueError:
        return text


def ranges(text: str) -> list[int | None]:
    """10:200,30:"""
    return [int(part) if part else None for part in re.split("[:,]", text)]


def conditions(text: str) -> str | dict[str, str]:
    """zero-flux, or top=zero-flux,bottom=zero-flux"""
    return dict(part.rsplit("=", 1) for part in text.split(",")) if "=" in text else text


def terms(text: str) -> list[tuple[str, Any]]:
    """loss,growth=0.3,capacity=2+-0.1"""
    parts = (part.partition("=") for part in text.split(","))
    return [(name.strip(), value_with_sd(value) if sign else None) for name, sign, value in parts]


def value_with_sd(text: str) -> float | tuple[float, float]:
    """0.5, or 0.5+-0.1"""
    value, *sd = map(number, re.split(r"\+/?-|±", text, maxsplit=1))
    return (value, sd[0]) if sd else value


def _run(parser: Parser) -> None:
    add = _benchmark(parser)
    add("--noise", type=number, metavar="LEVEL", help="relative noise in each frame; 0.05 is 5 %% (default 0)")
    add("--initial-guess", type=number, metavar="Q", help="a uniform initial guess (default: the article's)")
    add("--stop", type=number, metavar="TOLERANCE", help="end once the misfit stays below this")
    add("--snapshot-times", type=numbers, metavar="T,T,...", help="times whose fields the result must hold")
    _law(parser, "published")
    _output(parser, "results/NAME")


def _figures(parser: Parser) -> None:
    add = _benchmark(parser)
    add("--law", choices=LAWS, help="default published")
    add("--noise", type=numbers, metavar="LEVEL,...", help="one run for each (default 0,0.05,0.2)")
    add("--initial-guess", type=numbers, metavar="Q,...", help="one more run for each, at the first noise level")
    add("--times", type=numbers, metavar="T,T,...", help="the times to show")
    add("--out", metavar="DIR", help="where to write (default results/NAME-figures)")


def _benchmark(parser: Parser) -> Any:
    add = parser.add_argument
    add("problem", choices=PROBLEMS, metavar="NAME", help=", ".join(PROBLEMS))
    add("--h", type=number, help="the mesh's edge length (default: the article's)")
    add("--dt", type=number, help="the time between frames (default 0.001)")
    _synthetic_data(add)
    add("--coefficient", metavar="FILE", help="for darcy, a truth from a PDEBench file or a plain array [y, x]")
    add("--sample", type=int, metavar="N", help="which field of that file (default 0)")
    return add


def _synthetic_data(add: Any) -> None:
    add("--t-end", type=number, metavar="T", help="the last frame's time (default: the article's)")
    add("--noise-model", choices=("white", "smooth"), help="default white")
    add("--seed", type=int, metavar="N", help="of the noise (default 0)")


def _inspect(parser: Parser) -> None:
    parser.add_argument("data", metavar="DATA", help=DATA)
    _reading(parser, parser.add_argument_group("the usual flags").add_argument)
    parser.add_argument(
        "--out", metavar="DIR", help="where to write the contact sheet (default results/DATA-inspected)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")


def _reading(parser: Parser, usual: Any) -> None:
    usual("--dt", type=number, help="the time between frames, if the file does not say")
    usual(
        "--pixel-size",
        type=numbers,
        metavar="SIZE",
        help="a length or WIDTH,HEIGHT[,DEPTH] (default: the file's, else 1)",
    )
    sensors = "which columns of a logger's table are sensors, and where; or X,X,... for all in order"
    usual("--sensors", metavar="NAME=X[:Y],...|FILE", help=sensors)
    usual("--frames", type=ranges, metavar="FIRST:END[:STEP]", help="the frames to keep, from 0; 1: skips the first")
    add = parser.add_argument_group("reading the frames").add_argument
    add("--times", metavar="LIST|FILE|names", help="the frames' times: 0,18,34, a file of them, or from the file names")
    add("--crop", type=ranges, metavar="TOP:BOTTOM,LEFT:RIGHT", help="the rows and columns to keep, from 0")
    add("--bin", type=int, dest="binning", metavar="N", help="average blocks of N x N pixels")
    add("--fill", type=number, metavar="VALUE", help="what NaN stands for, where it means empty and not missing")
    add("--mask", metavar="FILE", help="a picture that is zero at the pixels to leave out")
    add("--flat-field", metavar="FILE", help="a picture of the even background, to divide by")
    add("--normalise", action="store_true", help="divide each frame by the median of its border, against bleaching")
    add("--mesh", metavar="FILE", help="a mesh whose vertices hold the values, or on which to fit pictures or sensors")
    add("--start", type=number, metavar="T", help="when the experiment began, if that is before the first reading")
    add("--profile", type=number, metavar="T", help="the table holds x and u, all measured at this time")
    add("--time-column", metavar="NAME", help="its column of times, if the header does not make that plain")
    add("--time-format", metavar="FORM", help="how it or the file names write them, such as '%%d.%%m.%%y %%H:%%M'")
    add("--sheet", metavar="NAME|N", help="which sheet of a workbook, from 0")
    add("--channel", metavar="NAME|N", help="which channel or colour, from 0; several, as in 0,1, are several species")
    add("--series", metavar="NAME|N", help="which stage position or series, from 0")
    add("--slice", metavar="N", help="which slice of a z-stack, from 0")
    add("--volume", action="store_true", help="take all its slices as one frame")
    add("--variable", metavar="NAME", help="which array of the file holds the frames")
    add(
        "--axes",
        metavar="ORDER",
        help="the order of its axes, such as tyx, yxt or tcyx; on a mesh, tv or vt; of a table, xt or tx",
    )
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if a text file leaves it open")
    add("--rows", type=int, metavar="N", help="a frame's height, if a text file leaves it open")
    add("--length-unit", metavar="TEXT", help="for the labels, such as µm")
    add("--time-unit", metavar="TEXT", help="for the labels, such as s")


def _identify(parser: Parser) -> None:
    parser.add_argument("data", nargs="*", default=[], metavar="DATA", help=f"{DATA}; or a table for each sensor")
    parser.usage = "%(prog)s DATA [FLAG ...]"
    common = parser.add_argument_group("the usual flags")
    usual, unknown = common.add_argument, common.add_mutually_exclusive_group().add_argument
    setups = "frap, flash, pumping, tracer, couple, release, permeation, nowcast, or FILE.py:NAME"
    usual("--setup", metavar="NAME", help=f"a usual experiment, which needs only --set: {setups}")
    uniform = "make the diffusivity, or the first unknown, one number and not a field"
    unknown("--uniform", action="store_const", const="uniform", dest="unknown", help=uniform)
    unknown("--regions", action="store_const", const="regions", dest="unknown", help="or one for each region of a mesh")
    usual("--no-uniform", action="store_const", const="triangles", dest="unknown", help="undo an earlier --uniform")
    listed: dict[str, Any] = {"type": terms, "action": "extend"}
    named = (
        "diffusivity, diffusivity_slope, loss, ambient, growth, capacity, velocity, storage, anisotropy, immobile, "
        "binding; of pictures, response, fading, dark, flicker, illumination, pattern; of sensors, lag, offsets, "
        "drift, common, gain_NAME, place_NAME, clock_NAME, lag_NAME, drift_NAME; an unknown of a boundary condition, "
        "or one of your own"
    )
    usual("--fit", **listed, metavar="NAME[=GUESS],...", help=f"estimate these too, as numbers: {named}")
    usual("--set", **listed, metavar="NAME=VALUE[+-SD],...", help="fix these, or say how well they are known")
    _reading(parser, usual)
    usual("--hold-out", type=int, metavar="N", help="fit without the last N frames, and say how well they are forecast")
    usual("--forecast", type=numbers, metavar="T,T,...", help="so long after the last fitted frame")
    add = parser.add_argument_group("the equation").add_argument
    add("--model", metavar="NAME|FILE.py:NAME", help=f"{', '.join(PROBLEMS)}, or your own (default darcy: diffusion)")
    add("--steady", action="store_true", help="each frame is the equilibrium under its own source and boundary values")
    add("--map", **listed, metavar="NAME[=GUESS],...", help="estimate these as coefficient fields")
    add("--smooth", **listed, metavar="NAME[=GUESS],...", help="estimate these as smooth fields, with few unknowns")
    add("--instrument", metavar="FILE.py:NAME", help="an Instrument: the response that takes the state to the data")
    add("--no-suspects", action="store_false", dest="suspects", help="do not fit alternative models after a poor fit")
    add("--source", type=number_or_file, metavar="G", help="the source term: a number, a file, FILE.py:NAME, or fit")
    kinds = "the boundary conditions: dirichlet (default), zero-flux or flux:INFLOW (Neumann), open[:INCOMING], "
    kinds += "robin:TRANSFER[:AMBIENT] or bath:VOLUME[:PARTITION], where a value may be the word fit"
    add("--boundary", type=conditions, metavar="KIND|PART=KIND,...", help=kinds)
    values = "the Dirichlet values: a number, FILE.py:NAME, or fit (default: the data's own)"
    add("--boundary-values", type=number_or_file, metavar="U", help=values)
    add(
        "--initial-state",
        type=number_or_file,
        metavar="U",
        help="the initial condition: a number, a file, FILE.py:NAME, or fit",
    )
    add(
        "--initial-guess",
        type=number_or_file,
        metavar="Q",
        help="a number, a file or FILE.py:NAME (default: from the data)",
    )
    add = parser.add_argument_group("the discretisation").add_argument
    domain = "where the sample ends, on a line perhaps at inf (default: at the outermost pixels, or sensors on a line)"
    add("--domain", metavar="X0:X1[,Y0:Y1[,Z0:Z1]]", help=domain)
    add("--shape", choices=("slab", "cylinder", "sphere"), help="the last two make x the radius")
    add("--h", type=number, help="the mesh's edge length, in the pixel size's unit (default: it adapts to the field)")
    add(
        "--order",
        type=int,
        choices=(1, 2, 3, 4),
        help="of the finite elements (default 3; 1 on a mesh; mostly 2 for a field in a batch, and in 3D)",
    )
    add("--substeps", type=int, metavar="N", help="backward Euler steps between two frames (default: automatic)")
    add(
        "--method",
        choices=("auto", "online", "batch"),
        help="one causal pass, or passes until the fit settles (the default)",
    )
    _law(parser, "least-squares")
    _output(parser, "results/DATA")
    group = parser.add_argument_group("many recordings")
    each = "in place of DATA: fit each match of a pattern such as 'runs/*.tif', and make one table. To go on, repeat it"
    group.add_argument("--each", nargs="+", action="extend", metavar="PATTERN", help=each)
    group.add_argument("--shared", metavar="NAME,...", help="fit them all together, with these numbers in common")
    _workers(group)


def _workers(parser: Any) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--jobs", type=int, metavar="N", help="local processes (default 1)")
    add("--scheduler", metavar="ADDRESS", help="of a running Dask cluster")


def _law(parser: Parser, default: str) -> None:
    add = parser.add_argument_group("the adaptive law").add_argument
    add("--law", choices=LAWS, help=f"default {default}; a setting that it lacks selects the law that has it")
    add("--free-run", action="store_true", help="least-squares: take the first frame and the boundary values as read")
    add("--inexact", action="store_true", help="least-squares: the model is only roughly right, as for weather")
    add("--gain", type=number, help="robust, published: the adaptation gain (default 1)")
    add("--regularisation", choices=("edges", "smooth", "none"), help="robust, least-squares: default edges")
    add("--strength", type=number, help="robust, least-squares: scales the regularisation (default 1)")
    add("--bounds", type=numbers, metavar="LOW,HIGH", help="robust, least-squares: on the first unknown")
    add("--forgetting-time", type=number, metavar="T", help="robust, least-squares: for unknowns that drift")
    add("--smoothing-time", type=number, metavar="T", help="published: of the data's filter (default: by the noise)")
    add("--smoothing-length", type=number, metavar="L", help="published: the length of its smoothing in space")
    add("--data-smoothing-length", type=number, metavar="L", help="published: smooth each frame itself (default 0)")
    add("--feedback", type=number, metavar="C", help="published: the feedback gain of the adjustable model")
    add("--state-bounds", type=numbers, metavar="LOW,HIGH", help="published: bounds on the state (default 1,3)")
    add("--norm-bound", type=number, metavar="B", help="published: a bound on the coefficient's norm (default 10)")
    add("--preconditioner", choices=("auto", "jacobi", "factor"), help="of conjugate gradients (default auto)")


def _output(parser: Parser, default: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help=f"where to write (default {default}, numbered if that is taken)")
    add("--overwrite", action="store_true", help="replace an earlier run there")
    add("--resume", action="store_true", help="continue an interrupted run there")
    add("--live", action="store_true", help="show the frame, the model, the estimate and the misfit in a window")
    add("--json", action="store_true", help="print one JSON object instead of the summary")


def _study(parser: Parser) -> None:
    add = parser.add_argument
    add("names", nargs="+", choices=(*STUDIES, "all"), metavar="STUDY", help=f"{', '.join(STUDIES)} or all")
    add("--problem", action="append", choices=PROBLEMS, metavar="NAME", help="only this benchmark; may be repeated")
    add("--law", choices=(*LAWS, "both"), default="published", help="default published; both adds robust")
    _synthetic_data(add)
    _workers(parser)
    add("--out", metavar="DIR", default="results/study", help="finished cells are kept here (default results/study)")
    add("--json", action="store_true", help="print one JSON object instead of the tables")


def _plot(parser: Parser) -> None:
    add = parser.add_argument
    add("results", nargs="+", metavar="RESULT", help="a result.npz or its folder; several are also compared")
    add("--gif", action="store_true", help="animate it")
    add("--paraview", action="store_true", help="export it for ParaView")
    add("--article", action="store_true", help="draw its evolution and its error fields too")
    add("--times", type=numbers, metavar="T,T,...", help="the times to show in those")
    add("--out", metavar="DIR", help="where to write (default: beside the result)")
