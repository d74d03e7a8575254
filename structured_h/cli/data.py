"""`structured-h data`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core.errors import InputError, suggestion
from .shared.console import print_json, tell
from .shared.options import Json, out_option
from .shared.outputs import write_problem
from .shared.values import listed, named_numbers

if TYPE_CHECKING:
    from ..data import Fit

# Each method's own options: those it needs, and those it may have.
METHODS = {
    "optimal": ((), ("nu", "Gy", "Juu")),
    "historical": (("cost", "Gy"), ("components",)),
    "regression": (("gradients",), ("degree", "Gy", "Juu")),
}
Names = list[str] | None


def command(
    method: Annotated[str, typer.Argument(help="optimal, historical or regression.")],
    file: Annotated[
        Path, typer.Argument(help="A CSV file or a workbook, with a column for each variable.")
    ],
    use: Annotated[
        Names, typer.Option(metavar="NAMES", help="The measurements; by default all other columns.")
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
        int | None, typer.Option(metavar="K", help="How many principal components to fit in.")
    ] = None,
    Gy: Annotated[Path | None, typer.Option("--Gy", metavar="FILE", help="The gains.")] = None,
    tests: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Step tests of the --inputs, for Gy.")
    ] = None,
    inputs: Annotated[Names, typer.Option(metavar="NAMES", help="The inputs' columns.")] = None,
    Juu: Annotated[Path | None, typer.Option("--Juu", metavar="FILE", help="The Hessian.")] = None,
    Wn: Annotated[
        Names, typer.Option("--Wn", metavar="SIZE", help="Noise: a number, or NAME=SIZE for each.")
    ] = None,
    out: Annotated[Path | None, out_option("Write a problem file, for solve.")] = None,
    as_json: Json = False,
) -> None:
    """Find controlled variables from plant data, with no model."""
    from .. import data
    from ..files.document import dump

    if (tests is None) != (inputs is None) or (tests and Gy):
        raise InputError("give the gains either as --Gy, or as --tests with --inputs")
    gains = data.step_gains(tests, listed(inputs), listed(use)) if tests else Gy
    given = {"nu": nu, "cost": cost, "gradients": listed(gradients), "degree": degree}
    options = _checked(method, given | {"components": components, "Gy": gains, "Juu": Juu})
    fit = getattr(data, method)(file, measurements=listed(use), Wn=_noise(Wn), **options)
    for warning in fit.warnings:
        tell(f"warning: {warning}")
    print_json(fit.to_dict()) if as_json else _show(fit)
    if out:
        keys = {"inputs": listed(inputs)} if inputs else {}
        write_problem(out, dump(fit.problem(**keys).to_dict()), source=file)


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


def _show(fit: "Fit") -> None:
    from ..display.terminal import printable

    print("\n".join(map(printable, repr(fit).split("\n"))))
    if fit.r_squared is not None:
        print(f"\nThe fit explains {fit.r_squared:.2%} of the variation.")
