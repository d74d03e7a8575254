"""`structured-h data`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.errors import InputError, suggestion
from .shared.console import print_json, tell
from .shared.logs import accounted, screening
from .shared.options import Json, out_option, plot_option
from .shared.outputs import check_plot, check_writable, save_plot, write_problem
from .shared.values import listed, named_numbers

# Each method's own options: those it needs, and those it may have.
METHODS = {
    "optimal": ((), ("nu", "Gy", "Juu")),
    "historical": (("cost", "Gy"), ("components", "pls")),
    "regression": (("gradients",), ("degree", "Gy", "Juu")),
    "screen": ((), ()),
}
Names = list[str] | None


@screening("file")
def command(
    method: Annotated[
        str,
        typer.Argument(help="optimal, historical or regression; or screen, to see what is used."),
    ],
    file: Annotated[Path, typer.Argument(help="A log: text, a workbook, .mat or .npz.")],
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
            metavar="FILE", help="Steady states at which only the --inputs were changed, for Gy."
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
) -> None:
    """Find controlled variables from plant data, with no model.

    optimal takes measurements during optimal operation, and needs --nu or --Gy: see
    sh.data.optimal. historical takes measurements and the --cost near the optimum, and needs --Gy
    or --tests: see sh.data.historical. regression takes measurements and the cost's --gradients:
    see sh.data.regression.

    Each says which columns and rows of the log it used, and why it left out the others. screen does
    only that: see sh.data.screen. --json has the same under the key screening.
    """
    from .. import data
    from ..core.design import FORMAT
    from ..files.document import dump
    from .shared.warnings_apart import WithoutWarnings

    if (tests is None) != (inputs is None) or (tests and Gy):
        raise InputError("give the gains either as --Gy, or as --tests with --inputs")
    check_plot(plot)
    check_writable(out)
    given = {"nu": nu, "cost": cost, "gradients": listed(gradients), "degree": degree, "Juu": Juu}
    given |= {"components": components, "pls": pls or None, "Gy": tests or Gy}
    options = _checked(method, given | ({"Wn": Wn} if method == "screen" else {}))
    if tests:
        options["Gy"] = data.step_gains(tests, listed(inputs), listed(use))
    log: Any = file
    with accounted(not as_json):
        if method == "screen":
            fit, screened = None, data.screen(log, listed(use))
        else:
            fit = getattr(data, method)(log, measurements=listed(use), Wn=_noise(Wn), **options)
            screened = fit.screening
    for warning in fit.warnings if fit else ():
        tell(f"warning: {warning}")
    if as_json:
        print_json(fit.to_dict() if fit else {"format": FORMAT, "screening": screened.to_dict()})
    else:
        print(WithoutWarnings(fit or screened))
    if plot:
        from matplotlib.figure import Figure

        save_plot(screened.plot(Figure()), plot)
    if out and fit:
        keys = {"inputs": listed(inputs)} if inputs else {}
        write_problem(out, dump(fit.problem(**keys).to_dict()), source=log.source)
    elif out:
        screened.save(out)
        tell(f"Wrote {out}")


def _checked(method: str, given: dict[str, Any]) -> dict[str, Any]:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; {suggestion(method, METHODS)}")
    needed, optional = METHODS[method]
    options = {name: value for name, value in given.items() if value is not None}
    for name in (name for name in needed if name not in options):
        raise InputError(f"the {method} method needs --{name}")
    for name in (name for name in options if name not in (*needed, *optional)):
        raise InputError(f"the {method} method has no use for --{name}")
    return options


def _noise(entries: Names) -> Any:
    sizes = named_numbers(entries or [], "--Wn")
    return sizes[""] if list(sizes) == [""] else sizes or None
