"""The report's sections on the nonlinear plant: the validation, the regions and a run in time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from threading import Event
from typing import Any

from ... import nonlinear
from ...core.errors import InputError, StructuredHError, suggest_name
from ...core.pairing import pair_design
from ...display.blocks import Block, Caution, Section, join_with_and
from ...display.view import View
from ...models.steady.point import check_model
from ...nonlinear import Regions, Simulation, Validation
from ...results.result import Result
from ...running.stages import stage
from .drawings import NARROW, WIDE, Drawing, make_drawing

# With so many scenarios, the mean loss is known to about a tenth.
SCENARIOS = 300

# Each region's design gets this much counted work, which is roughly seconds.
MAX_WORK_PER_REGION = 5.0


@dataclass(frozen=True)
class Part:
    """A section of the report, and the picture beneath it."""

    section: Section
    drawing: Drawing | None = None


@dataclass(frozen=True)
class Kind:
    """One thing that a report can include.

    `run` makes the result for a design. The page shows that result's own sections, after the words
    of `introduce` and before the picture of `draw`.
    """

    title: str
    result_type: type
    run: Callable[[Any, Result], View]
    introduce: Callable[[Any], str]
    draw: Callable[[Any], Drawing | None]


def check_included(include: Iterable[Any], model: Any, has_dynamics: bool) -> None:
    """Refuse a section that the report could not make, before the report's slow solves.

    Each entry of `include` is a name in `KINDS`, or a finished result, which needs no check.
    `model` is the nonlinear model, or None if there are only matrices. A `model` of another type is
    refused.
    """
    result_types = tuple(kind.result_type for kind in KINDS.values())
    for entry in include:
        if isinstance(entry, result_types):
            continue
        if not isinstance(entry, str) or entry not in KINDS:
            raise InputError(f"a report cannot include {entry!r}; {suggest_name(entry, KINDS)}")
        if entry == "simulation" and not has_dynamics:
            raise InputError("the report's simulation needs the key dynamics")
        if model is None and entry != "simulation":
            raise InputError(f"the report's {entry} needs a nonlinear model, not only its matrices")
    if model is not None:
        check_model(model)


def list_possible(model: Any, has_dynamics: bool) -> list[str]:
    """The names in `KINDS` that a report can include. `model` is None for a linear problem."""
    kinds = []
    if model is not None:
        kinds.append("validation")
        if not model.has_manual_inputs:
            kinds.append("regions")
    if has_dynamics:
        kinds.append("simulation")
    return kinds


def make_parts(include: Iterable[Any], model: Any, design: Result, interrupt: Event) -> list[Part]:
    """A section for each entry, which is the name of a kind or a finished result.

    Ctrl-C sets `interrupt`, and nothing is run once that is set.
    """
    plant = design.problem if model is None else model
    return [_make_part(entry, plant, design, interrupt) for entry in include]


def _make_part(entry: Any, plant: Any, design: Result, interrupt: Event) -> Part:
    """The section for a name in `KINDS`, which is run now, or for a finished result.

    `plant` is the nonlinear model, or else the linear problem. If the run fails, the section says
    why.
    """
    if isinstance(entry, str):
        kind = KINDS[entry]
        left_out = Part(Section(kind.title, [Caution("This was left out after Ctrl-C.")]))
        if interrupt.is_set():
            return left_out
        try:
            with stage(kind.title):
                result = kind.run(plant, design)
        except KeyboardInterrupt:
            interrupt.set()
            return left_out
        except StructuredHError as error:
            return Part(Section(kind.title, [Caution(f"This could not be done: {error}")]))
    else:
        kind = next(kind for kind in KINDS.values() if isinstance(entry, kind.result_type))
        result = entry

    blocks: list[Block] = [kind.introduce(result)]
    for section in result.sections():
        blocks += section.blocks
    return Part(Section(kind.title, blocks), kind.draw(result))


def _validate(model: Any, design: Result) -> Validation:
    scenarios = nonlinear.sample(model, SCENARIOS)
    validation = nonlinear.validate(model, {"this design": design}, scenarios)
    # A validation turns Ctrl-C into a partial result, but here it must stop the report.
    if validation.interrupted:
        raise KeyboardInterrupt
    return validation


def _introduce_validation(_: Validation) -> str:
    return (
        "The true loss: in each scenario, the cost with the loops closed less that at the optimum. "
        "The local figures are what the linear model predicts for the same scenarios."
    )


def _draw_losses(validation: Validation) -> Drawing:
    words = "The losses of all scenarios in rising order, beside the local prediction."
    return make_drawing(lambda figure: validation.plot(figure.add_subplot()), words)


def _map_regions(model: Any, design: Result) -> Regions:
    return nonlinear.regions(model, n=design.n, time_limit=None, work_limit=MAX_WORK_PER_REGION)


def _introduce_regions(regions: Regions) -> str:
    if len(regions) == 1:
        return "The same constraints are active wherever an optimum was found."
    return "Other constraints are active in each region, and each has its own best design."


def _draw_map(regions: Regions) -> Drawing | None:
    """The map of the regions, if there are several and one or two disturbances vary."""
    if len(regions) == 1 or regions.atlas.varying_count not in (1, 2):
        return None
    words = "The map of the regions over the disturbances."
    return make_drawing(lambda figure: regions.plot(figure.add_subplot()), words, narrow=(5.2, 3.6))


def _simulate(plant: Any, design: Result) -> Simulation:
    assert design.H is not None
    # Single loops need a stable pairing of inputs and variables. Without one, they are decoupled.
    pairing = pair_design(design.problem, design.H, design.manual)
    loops = "single" if pairing.stable else "decoupled"
    return nonlinear.simulate(plant, design=design, loops=loops)


def _introduce_simulation(run: Simulation) -> str:
    loops = "Single PI loops, tuned by SIMC," if run.single_loops else "Decoupled PI loops"
    disturbances = join_with_and(list(run.points[0].model.disturbances))
    return f"{loops} meet changes in {disturbances}. Each row is the end of one step."


def _draw_run(run: Simulation) -> Drawing:
    # A size is a width and a height. The height follows from how many plots stand side by side:
    # two, or on a phone one.
    wide = (WIDE[0], run.plot_size(2)[1])
    narrow = (NARROW[0], run.plot_size(1)[1])
    return make_drawing(run.plot, "Every variable of the run against time.", wide, narrow)


KINDS = {
    "validation": Kind(
        "Validation on the model", Validation, _validate, _introduce_validation, _draw_losses
    ),
    "regions": Kind(
        "Regions of active constraints", Regions, _map_regions, _introduce_regions, _draw_map
    ),
    "simulation": Kind(
        "The loops in time", Simulation, _simulate, _introduce_simulation, _draw_run
    ),
}
