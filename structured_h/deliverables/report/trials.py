"""The report's sections on the nonlinear plant: the validation, the regions and a run in time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ... import nonlinear
from ...core.errors import InputError, StructuredHError, suggestion
from ...core.pairing import pairing
from ...display.blocks import Block, Caution, Section, Table, joined
from ...models.steady.point import check_model
from ...nonlinear import Regions, Simulation, Validation
from ...nonlinear.validation.summary import details
from ...results.result import Result
from .drawings import NARROW, WIDE, Drawing, drawing

SCENARIOS = 300  # the mean is then known to about a tenth
REGION_SECONDS = 5.0  # for each design of each region


@dataclass(frozen=True)
class Part:
    section: Section
    drawing: Drawing | None = None


@dataclass(frozen=True)
class Kind:
    """One thing that a report can include: how to get it for a design, and how to show it."""

    title: str
    made: type
    run: Callable[[Any, Result], Any]
    show: Callable[[Any], tuple[list[Block], Drawing | None]]


def check(include: Iterable[Any], model: Any, dynamic: bool) -> None:
    """Refuse what cannot be included, before the work. `dynamic` says if there are dynamics."""
    for entry in include:
        if isinstance(entry, tuple(kind.made for kind in KINDS.values())):
            continue
        if not isinstance(entry, str) or entry not in KINDS:
            raise InputError(f"a report cannot include {entry!r}; {suggestion(entry, KINDS)}")
        if entry == "simulation" and not dynamic:
            raise InputError("the report's simulation needs the key dynamics")
        if model is None and entry != "simulation":
            raise InputError(f"the report's {entry} needs a nonlinear model, not only its matrices")
    if model is not None:
        check_model(model)


def parts(include: Iterable[Any], model: Any, design: Result) -> list[Part]:
    """A section for each. One that cannot be made says why, and the report goes on."""
    found = []
    for entry in include:
        kind = next(k for name, k in KINDS.items() if isinstance(entry, k.made) or entry == name)
        try:
            made = kind.run(model or design.problem, design) if isinstance(entry, str) else entry
        except StructuredHError as error:
            found.append(Part(Section(kind.title, [Caution(f"This could not be done: {error}")])))
        else:
            blocks, picture = kind.show(made)
            found.append(Part(Section(kind.title, blocks), picture))
    return found


def _validate(model: Any, design: Result) -> Validation:
    found = nonlinear.validate(model, {"this design": design}, nonlinear.sample(model, SCENARIOS))
    if found.interrupted:
        raise KeyboardInterrupt
    return found


def _validation(found: Validation) -> tuple[list[Block], Drawing | None]:
    words = (
        "The true loss: in each scenario, the cost with the loops closed less that at the optimum. "
        "The local figures are what the linear model predicts for the same scenarios."
    )
    blocks: list[Block] = [f"{words} {found.title}", found.table, *found.notes]
    for summary in found.summaries:
        if lines := details(summary):
            blocks.append(f"{summary.name.capitalize()} {'; '.join(lines)}.")
    words = "The losses of all scenarios in rising order, beside the local prediction."
    picture = drawing(lambda figure: found.plot(figure.add_subplot()), words)
    return [*blocks, *map(Caution, found.warnings)], picture


def _map(model: Any, design: Result) -> Regions:
    return nonlinear.regions(model, n=design.n, time_limit=REGION_SECONDS)


def _regions(found: Regions) -> tuple[list[Block], Drawing | None]:
    words = "Other constraints are active in each, and each has its own best design."
    blocks: list[Block] = [found.atlas.title + f" {words}" * (len(found) > 1)]
    for number, (place, lines) in enumerate(found.described(), start=1):
        blocks.append(Table((f"region {number}", place), lines))
    picture = None
    if found.atlas.varying in (1, 2) and len(found) > 1:
        words = "The map of the regions over the disturbances."
        picture = drawing(lambda f: found.plot(f.add_subplot()), words, narrow=(5.2, 3.6))
    return [*blocks, *map(Caution, found.warnings)], picture


def _simulate(plant: Any, design: Result) -> Simulation:
    assert design.H is not None
    loops = "single" if pairing(design.problem, design.H).stable else "decoupled"
    return nonlinear.simulate(plant, design=design, loops=loops)


def _simulation(run: Simulation) -> tuple[list[Block], Drawing | None]:
    how = "Single PI loops, tuned by SIMC," if run.single_loops else "Decoupled PI loops"
    moving = joined(list(run.points[0].model.disturbances))
    words = f"{how} meet changes in {moving}. Each row is the end of one step."
    failure = [Caution(f"The run ended early: {run.failure}.")] * bool(run.failure)
    sizes = (WIDE[0], run.plot_size(2)[1]), (NARROW[0], run.plot_size(1)[1])
    picture = drawing(run.plot, "Every variable of the run against time.", *sizes)
    return [words, *run.blocks(), *failure], picture


KINDS = {
    "validation": Kind("Validation on the model", Validation, _validate, _validation),
    "regions": Kind("Regions of active constraints", Regions, _map, _regions),
    "simulation": Kind("The loops in time", Simulation, _simulate, _simulation),
}
