"""The arguments and options that more than one command declares."""

from pathlib import Path
from typing import Annotated, Any

import typer


def size_option(help: str) -> Any:
    return typer.Option("--n", "-n", metavar="N", help=help)


def out_option(help: str) -> Any:
    return typer.Option("--out", "-o", metavar="FILE", help=help)


def seconds_option(help: str) -> Any:
    return typer.Option(metavar="SECONDS", help=help)


def plot_option(action: str) -> Any:
    return typer.Option(metavar="FILE", help=f"{action}: .png, .svg or .pdf.")


ProblemFile = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="A problem or model file, a workbook, .mat, .m or .npz."),
]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Size = Annotated[str | None, size_option("How many measurements: 4, or a range like 2..8.")]
OneSize = Annotated[int | None, size_option("How many measurements to design with.")]
Variables = Annotated[
    list[str] | None,
    typer.Option(
        "--cv",
        metavar="FORMULA",
        help='A controlled variable, such as "T30 + 0.99*T31"; one for each loop. '
        "In a sum, a name such as TI-101 goes in single quotes or backticks.",
    ),
]
Saved = Annotated[
    Path | None,
    typer.Option(
        "--design",
        "--result",
        metavar="SAVED.json",
        help="A result from solve --out or --json. With several sizes in it, --n picks one.",
    ),
]
Rank = Annotated[int, typer.Option(metavar="K", help="Which of a saved ranking.")]
Report = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Write a self-contained report.")
]
Include = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PART,...",
        help="For a model, add to the report: validation, regions, simulation, or all.",
    ),
]
Objective = Annotated[
    str | None,
    typer.Option(metavar="average|worst", help="The loss to minimize; by default the file's."),
]
ClosedLoops = Annotated[
    int | None,
    typer.Option(metavar="K", help="Close only K loops, and keep the other inputs constant."),
]
Manual = Annotated[
    list[str] | None,
    typer.Option(metavar="INPUT", help="An input that must stay constant. May be repeated."),
]
Failures = Annotated[
    int | None, typer.Option(metavar="0|1", help="How many of the chosen sensors may fail.")
]
GainError = Annotated[
    str | None, typer.Option(metavar="SHARE", help="How far each gain may be off: 0.1 or 10%.")
]
QChoice = Annotated[
    str,
    typer.Option(
        "--Q",
        metavar="root|best|FILE",
        help="What a MIQP holds H Gy to: Juu^½, the best of several orders and rotations of its "
        "rows, or your own matrix, in a file or as [[1,0],[0,1]].",
    ),
]
BigM = Annotated[
    float | None,
    typer.Option(
        "--big-m",
        metavar="M",
        help="The largest element of H in a MIQP. Unlike the default, it may cut off the optimum.",
    ),
]
TimeLimit = Annotated[float, seconds_option("The time for each size; inf lifts the limit.")]
Threads = Annotated[int, typer.Option(metavar="N", help="How many threads to use.")]

# These are for the commands that work over a range of disturbances.
Range = Annotated[
    list[str] | None,
    typer.Option(
        "--range",
        metavar="NAME=A..B",
        help="The range of a disturbance, or NAME=A to fix it. The others span nominal +- Wd.",
    ),
]
RangeScale = Annotated[
    float,
    typer.Option(
        metavar="X", help="Widen nominal +- Wd by this factor. Designs still use Wd itself."
    ),
]

# These are for the commands that run scenarios.
Samples = Annotated[
    int | None, typer.Option(metavar="N", help="How many random scenarios.  [default: 1000]")
]
Corners = Annotated[
    bool, typer.Option("--corners", help="Use the corners of nominal +- Wd, with errors at +-Wn.")
]
ScenarioFile = Annotated[
    Path | None,
    typer.Option(
        "--scenarios",
        metavar="FILE",
        help="A table or a log: a column for each disturbance, and perhaps for probability.",
    ),
]
Draws = Annotated[int, typer.Option(metavar="N", help="Draws of noise for each row of that file.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed of the random numbers.")]
Distribution = Annotated[
    str,
    typer.Option(metavar="uniform|normal", help="Wd and Wn are bounds, or standard deviations."),
]
ScenarioScale = Annotated[
    float, typer.Option(metavar="X", help="Multiply Wd and Wn in the scenarios.")
]
Noise = Annotated[bool, typer.Option(help="Whether the measurements have errors.")]
Workers = Annotated[
    int, typer.Option("--workers", "--threads", min=1, metavar="N", help="Worker processes.")
]
Plot = Annotated[Path | None, plot_option("Plot the losses")]
