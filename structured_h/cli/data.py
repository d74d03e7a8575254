"""`structured-h data`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ..core.errors import InputError, suggest_name
from .shared.logs import add_log_options, hold_screening_warnings
from .shared.options import Json, out_option, plot_option
from .shared.outcome import Outcome
from .shared.values import parse_named_numbers, split_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..data import Log, Screening

# Each method has options that it requires, and options that it may have.
OPTIONS_BY_METHOD = {
    "optimal": ((), ("nu", "Gy", "Juu", "Wn")),
    "historical": (("cost", "Gy"), ("components", "pls", "Wn")),
    "regression": (("gradients",), ("degree", "Gy", "Juu", "Wn")),
    "screen": ((), ()),
}
Names = list[str] | None


@add_log_options("tests", flag="tests")
@add_log_options("log")
def command(
    method: Annotated[
        str,
        typer.Argument(help="optimal, historical or regression; or screen, to see what is used."),
    ],
    log: Annotated[
        Path, typer.Argument(metavar="file", help="A log: text, a workbook, .mat or .npz.")
    ],
    use: Annotated[
        Names, typer.Option(metavar="NAMES", help="The measurements; by default all sound tags.")
    ] = None,
    nu: Annotated[int | None, typer.Option(metavar="N", help="How many variables to find.")] = None,
    cost: Annotated[str | None, typer.Option(metavar="NAME", help="The cost's column.")] = None,
    gradients: Annotated[
        Names, typer.Option(metavar="NAMES", help="The gradient's columns, one for each input.")
    ] = None,
    degree: Annotated[
        int | None, typer.Option(metavar="K", help="The polynomial's degree.")
    ] = None,
    components: Annotated[
        int | None, typer.Option(metavar="K", help="How many components to fit in.")
    ] = None,
    pls: Annotated[
        bool, typer.Option("--pls", help="Fit the cost by partial least squares.")
    ] = False,
    Gy: Annotated[
        Path | None,
        typer.Option("--Gy", metavar="FILE", help="The gains, with a row for each measurement."),
    ] = None,
    tests: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Tests in which only the --inputs were changed, for Gy. Each option for the log "
            "has a twin for this file, such as --tests-header.",
        ),
    ] = None,
    inputs: Annotated[Names, typer.Option(metavar="NAMES", help="The inputs' columns.")] = None,
    Juu: Annotated[
        Path | None,
        typer.Option(
            "--Juu", metavar="FILE", help="The cost's Hessian, which ranking subsets needs."
        ),
    ] = None,
    Wn: Annotated[
        Names,
        typer.Option(
            "--Wn",
            metavar="SIZE",
            help="Noise beyond the data's own: a number, or NAME=SIZE for each.",
        ),
    ] = None,
    plot: Annotated[Path | None, plot_option("Plot the log, with what was kept")] = None,
    out: Annotated[
        Path | None, out_option("Write a problem file, for solve; with screen, the samples as CSV.")
    ] = None,
    as_json: Json = False,
) -> Outcome:
    """Find controlled variables from plant data, with no model.

    optimal takes measurements during optimal operation, and needs --nu or --Gy: see
    sh.data.optimal. historical takes measurements and the --cost near the optimum, and needs --Gy
    or --tests: see sh.data.historical. regression takes measurements and the cost's --gradients:
    see sh.data.regression.

    Each says which columns and rows of the log it used, and why it left out the others. screen does
    only that: see sh.data.screen. --json has the same under the keys screening and tests.
    """
    from .. import data
    from ..core.design import FORMAT_VERSION
    from ..data.historical import fit_step_tests
    from ..files.document import dump_yaml

    if (tests is None) != (inputs is None) or (tests and Gy):
        raise InputError("give the gains either as --Gy, or as --tests with --inputs")
    typed_options = {
        "nu": nu,
        "cost": cost,
        "gradients": split_names(gradients),
        "degree": degree,
        "Juu": Juu,
        "components": components,
        "pls": pls or None,
        "Gy": tests or Gy,
        "Wn": Wn,
    }
    options: dict[str, Any] = {
        name: value for name, value in typed_options.items() if value is not None
    }
    _check_method_options(method, options)
    measurements = split_names(use)

    if method == "screen":
        with hold_screening_warnings(prints_account=not as_json):
            screening = data.screen(log, measurements)
        return Outcome(
            text=screening.sections,
            document=lambda: {"format": FORMAT_VERSION, "screening": screening.to_dict()},
            save=screening.save,
            draw=partial(_draw_log, screening),
        )

    if Wn:
        options["Wn"] = _parse_noise(Wn)
    with hold_screening_warnings(prints_account=not as_json):
        if tests:
            # `add_log_options` has made a `Log` of the path.
            main_log = cast("Log", log)
            options["Gy"], steps = fit_step_tests(
                tests, split_names(inputs), measurements, main_log
            )
        fit = getattr(data, method)(log, measurements=measurements, **options)

    problem_keys = {"inputs": split_names(inputs)} if inputs else {}
    return Outcome(
        text=lambda: fit.sections() + (steps.sections() if tests else []),
        document=lambda: fit.to_dict() | ({"tests": steps.to_dict()} if tests else {}),
        warnings=fit.warnings,
        problem_file=lambda: dump_yaml(fit.problem(**problem_keys).to_dict()),
        draw=partial(_draw_log, fit.screening),
    )


def _check_method_options(method: str, options: dict[str, Any]) -> None:
    if method not in OPTIONS_BY_METHOD:
        raise InputError(f"unknown method {method!r}; {suggest_name(method, OPTIONS_BY_METHOD)}")
    required, optional = OPTIONS_BY_METHOD[method]
    for name in required:
        if name not in options:
            raise InputError(f"the {method} method needs --{name}")
    for name in options:
        if name not in required and name not in optional:
            raise InputError(f"the {method} method has no use for --{name}")


def _parse_noise(entries: list[str]) -> float | dict[str, float]:
    """One size for every measurement, or a size for each name."""
    sizes = parse_named_numbers(entries, "--Wn")
    if list(sizes) == [""]:
        return sizes[""]
    return sizes


def _draw_log(screening: "Screening") -> "Figure":
    from matplotlib.figure import Figure

    return screening.plot(Figure())
