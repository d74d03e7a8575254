"""Building the program of the certificate with counts, for disjoint sets. `counted` solves it.

One program bounds every way to divide the measurements among the blocks, as μ prices their total.
Its first cone is that of `program`, for a plant with each block's few coordinates as measurements.
The further cones belong to single subsets of one block, and join as they are needed. See `sections`
for the symbols, and docs/method/proofs.md for the proof.

The multipliers y are, in this order: those of the lifted equations; Π and L of each section; that
of the constant's equation; α of each section; and μ.

The program's order depends on the blocks' ranks, and not on their numbers of measurements. A rank
is at most nu + nd unless the noise is correlated, and 2 to 4 for a section of a column.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF
from ..compiled.jit import run
from ..shared.job import Job
from ..shared.limits import FREE, IN
from .certificate import NO_CUTS, lift_pattern
from .counts import Counts
from .forms import Rounding
from .lifting import (
    ONE,
    Equation,
    Equations,
    Lifted,
    join_equations,
    number_T_forms,
    pack_equations,
)
from .program import build_program
from .reduction import Reduced, reduce_problem, trusted_share
from .sections import Choice, Section
from .semidefinite import END_EQUATION, ORDER, Program

# With more multipliers than this in all the sections together, one step takes seconds.
MAX_MULTIPLIERS = 1500
# With more sizes than this in all the sections together, one step also takes seconds.
MAX_SIZES = 300
# The minors add a per cent or two to the bound, which is not worth more equations than this.
MAX_MINORS = 150
# Building a program takes this many seconds of work, times the cube of its number of equations.
SECONDS_PER_CUBED_EQUATION = 1e-9
# The eigenvalues of a new cone's S are at least this multiple of the mean complementarity, so that
# the cone starts well away from its boundary.
MIN_SLACK_OVER_COMPLEMENTARITY = 15


@dataclass(eq=False)
class CountedProgram:
    """The certificate with counts for one node, with all that turns its value into a bound."""

    program: Program  # This is replaced whenever cones are added.
    rounding: Rounding
    sections: list[Section]
    nu: int  # This counts the open loops.
    min_total: float  # The open loops have at least this many measurements in all.
    max_total: float  # They have at most this many.
    goal: float  # This is the loss that is to be proven.
    held_loss: float  # This part of the loss comes from the held loops.
    trusted_share: float  # This share of a bound survives rounding and the cut singular values.

    @property
    def unit(self) -> float:
        """The program measures the loss of the open loops in multiples of this."""
        return self.goal - self.held_loss

    def add_cones(
        self, section: Section, choices: Iterable[Choice], complementarity: float
    ) -> bool:
        """Give a cone to each subset in `choices` that has none yet. False if all had one.

        A new cone starts on the central path, with X S = complementarity · I.
        """
        program = self.program
        cones = [program.cones]
        all_forms = [program.forms]
        all_C = [program.C]
        all_X = [program.X]
        all_S = [program.S]
        cone_count = len(program.cones)
        matrix_start = len(program.C)
        forms_start = len(program.forms)
        for choice in choices:
            if choice in section.cones:
                continue
            section.cones[choice] = cone_count
            forms, C, S = section.build_cone(choice, self.nu, program.y)
            X, S = _start_on_central_path(S, complementarity)
            all_forms.append(forms.ravel())
            all_C.append(C.ravel())
            all_X.append(X.ravel())
            all_S.append(S.ravel())
            equations = section.side_equations
            # These are the columns of `Program.cones`, from ORDER to END_EQUATION.
            row = [len(C), matrix_start, len(forms), forms_start, equations.start, equations.stop]
            cones.append(np.array([row]))
            cone_count += 1
            matrix_start += C.size
            forms_start += forms.size

        if cone_count == len(program.cones):
            return False
        self.program = program._replace(
            cones=np.vstack(cones),
            forms=np.concatenate(all_forms),
            C=np.concatenate(all_C),
            X=np.concatenate(all_X),
            S=np.concatenate(all_S),
        )
        return True


def _start_on_central_path(S: Array, complementarity: float) -> tuple[Array, Array]:
    """An X, and a positive definite S near the given one, with X S = complementarity · I."""
    values, V = np.linalg.eigh(S)
    values = np.maximum(np.abs(values), MIN_SLACK_OVER_COMPLEMENTARITY * complementarity)
    return (V * (complementarity / values)) @ V.T, (V * values) @ V.T


def build_counted_program(
    job: Job, state: Array, counts: Counts, goal: float, min_singular_value: float
) -> CountedProgram | None:
    """The program that may prove the loss `goal` for a node; None if it is out of reach.

    A block's singular values up to `min_singular_value` are cut off. That makes the program
    smaller, and costs a known share of the bound.
    """
    reduced = reduce_problem(job, state, goal)
    nu = reduced.plant.G.shape[1]
    unit = goal - reduced.held.loss
    if nu <= 1 or not 0 < unit < math.inf:
        return None
    sections, cut_error = _build_sections(job, reduced, counts, unit, min_singular_value)
    share = trusted_share(reduced.error + cut_error)
    if not share > 0 or _is_too_large(sections, nu):
        return None
    lifted = _lift_sections(sections, nu)
    if lifted is None:
        return None
    if not job.can_afford(SECONDS_PER_CUBED_EQUATION * len(lifted.equations.start) ** 3):
        return None

    # The plant has the sections' coordinates as its measurements, each with a noise of 1.
    R = np.vstack([section.R for section in sections])
    G = R[:, :nu].copy()
    Y = np.hstack([R[:, nu:], np.eye(len(R))])
    blocks, equations = lifted
    # False asks for the average loss.
    plain, rounding = run(job.task, build_program, G, Y, blocks, equations, NO_CUTS, False, unit)

    limits = job.setting.limits
    # The first limit is on the subset's size, of which each held loop takes one measurement.
    held_count = len(reduced.held.sensors)
    min_total = min(limits.lower[0], counts.most.sum()) - held_count
    max_total = min(limits.upper[0], counts.most.sum()) - held_count
    counted = CountedProgram(
        program=_add_section_multipliers(plain, sections, nu, unit, max_total),
        rounding=rounding,
        sections=sections,
        nu=nu,
        min_total=min_total,
        max_total=max_total,
        goal=goal,
        held_loss=reduced.held.loss,
        trusted_share=share,
    )
    # The first cone starts with X S = I / order, and the others are to match it.
    complementarity = 1 / plain.cones[0, ORDER]
    for section in sections:
        counted.add_cones(section, section.suggest_first_choices(), complementarity)
    return counted


def _build_sections(
    job: Job, reduced: Reduced, counts: Counts, unit: float, min_singular_value: float
) -> tuple[list[Section], float]:
    """A section for each kind that an open loop uses, and the error from cutting their ranks.

    The singular values are those of [√(2 unit) G̃, F] / noise, as `trusted_share` needs them.

    `unit` is the loss that is to be proven, less that of the held loops.
    """
    G, F, noise = reduced.plant
    column_scales = np.repeat([math.sqrt(2 * unit), 1], [G.shape[1], F.shape[1]])
    # If all the kinds can have their most at once, smaller counts are no better and need no check.
    can_all_have_most = counts.most.sum() <= job.setting.limits.upper[0]
    sections = []
    squared_error = 0.0
    for kind, row_count in enumerate(reduced.layout.rows.sum(axis=1).tolist()):
        if row_count == 0:
            continue
        is_of_kind = reduced.layout.kind == kind
        fixed = np.flatnonzero(is_of_kind & (reduced.state == IN))
        free = np.flatnonzero(is_of_kind & (reduced.state == FREE))
        sensors = np.append(fixed, free)
        most = int(counts.most[kind])
        fewest = most if can_all_have_most else int(counts.fewest[kind])
        sizes = range(fewest, most + 1)

        Z = np.hstack([G[sensors], F[sensors]]) * column_scales / noise[sensors, None]
        A, values, Vt = np.linalg.svd(Z, full_matrices=False)
        rank = max(row_count, np.count_nonzero(values > min_singular_value))
        squared_error += (values[rank:].max(initial=0) + ROUNDOFF * values[0]) ** 2
        R = values[:rank, None] * Vt[:rank] / column_scales
        sections.append(Section(kind, row_count, sensors, len(fixed), sizes, A[:, :rank], R))
    return sections, math.sqrt(squared_error)


def _is_too_large(sections: list[Section], nu: int) -> bool:
    """Whether the sections have too many multipliers or too many sizes for a quick step."""
    # Π has about rank² / 2 multipliers, and L has rank · nu.
    multipliers = sum(section.rank * (section.rank / 2 + nu) for section in sections)
    sizes = sum(len(section.sizes) for section in sections)
    return multipliers > MAX_MULTIPLIERS or sizes > MAX_SIZES


def _lift_sections(sections: list[Section], nu: int) -> Lifted | None:
    """The equations for the pattern in which each section's rows use that section's coordinates."""
    numbers = range(len(sections))
    section_of_row = np.repeat(numbers, [section.row_count for section in sections])
    section_of_column = np.repeat(numbers, [section.rank for section in sections])
    allowed = section_of_row[:, None] == section_of_column
    minors = math.comb(nu, 2) * sum(math.comb(section.rank, 2) for section in sections)
    # An `error_count` of 0 asks for the average loss.
    return lift_pattern(allowed, 0, with_minors=minors <= MAX_MINORS)


def _add_section_multipliers(
    plain: Program, sections: list[Section], nu: int, unit: float, max_total: float
) -> Program:
    """The `plain` program of `build_program`, with the multipliers Π, L, α and μ of the sections.

    The result still has one cone, but holds the equations for the subsets' cones too. Each section
    is told its `variables` and its `side_equations`.

    The nu open loops have at most `max_total` measurements, and their loss is in multiples of
    `unit`.
    """
    # The constant's equation must stay the last in the first cone. It has one term.
    start, left, right, coefficient = plain.equations
    lifted_equations = Equations(start[:-1], left[:-1], right[:-1], coefficient[:-1])
    lifted_count = len(plain.y) - 1

    # In the first cone, the number of an equation is also that of its multiplier.
    T_forms = number_T_forms(nu, sum(section.rank for section in sections))
    new_equations: list[Equation] = []
    Pi_and_L_variables = []
    first_column = 0
    for section in sections:
        section_T_forms = T_forms[:, first_column : first_column + section.rank]
        first_column += section.rank
        first_variable = lifted_count + len(new_equations)
        new_equations += section.write_main_equations(section_T_forms, (2 * unit) ** -0.5)
        Pi_and_L_variables.append(range(first_variable, lifted_count + len(new_equations)))
    constant = lifted_count + len(new_equations)
    new_equations.append([(ONE, ONE, 1.0)])
    cones = plain.cones.copy()
    cones[0, END_EQUATION] = constant + 1

    # The objective is the constant's multiplier, less Σ ρ α + μ n. Each α starts at 1, so γ > 0.
    mu = constant + 1 + len(sections)
    b = np.zeros((mu + 1, 1))
    y = np.zeros((mu + 1, 1))
    b[constant] = 1
    b[mu] = -max_total
    variables = [np.arange(constant + 1)]
    for i, section in enumerate(sections):
        alpha = constant + 1 + i
        b[alpha] = -section.row_count
        y[alpha] = 1.0
        section.variables = np.array([*Pi_and_L_variables[i], alpha, mu])
        variables.append(section.variables)
        first_equation = lifted_count + len(new_equations)
        new_equations += section.write_side_equations(nu)
        section.side_equations = range(first_equation, first_equation + len(section.variables))

    equations = join_equations(lifted_equations, pack_equations(new_equations))
    variable = np.concatenate(variables)
    return plain._replace(cones=cones, equations=equations, variable=variable, b=b, y=y)
