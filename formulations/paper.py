"""Build Yelchuru and Skogestad's (2011) formulations: minimize ‖H Y‖²_F, with Y = [F Wd, Wn].

The loss is ½‖Juu^½ (H Gy)⁻¹ H Y‖²_F, which is not convex in H. It is the same for H and for D H,
with any nonsingular D. So for a full H, one may hold H Gy = Q = Juu^½, and a convex QP is left. A
structured H allows only some D, and each of the other methods then gives an upper bound:

    miqp        H Gy = Q, for a full H
    decouple    H Gy = Q, for a structured H
    match       kᵢ elements in row i of H Gy equal those of Q, and binaries choose which
    inequality  H Gy ≤ Q

A binary for each measurement chooses the subset, and switches that column of H. The switches stay
logical constraints here, and `big_m.py` turns them into the paper's big-M rows.

R is the Cholesky factor, with RᵀR = Juu, and G̃ = Gy R⁻¹. kᵢ counts the rows of H, itself included,
that can be added to row i within the structure. The allowed elements of H are those that may differ
from 0. `Model.add_rows` takes a lower bound, an upper bound, and terms (matrix, variables).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .model import Array, Index, Mask, Model
from .names import list_tags, name_elements, name_limits, name_matrix, name_vector
from .spec import Choice, OutputLimits, Spec

METHODS = ("miqp", "match", "inequality", "decouple")

# An element of Q below this share of its column's norm is rounding error, and H = 0 matches it.
ZERO_TOLERANCE = 1e-8


def _make_empty_index() -> Index:
    return np.arange(0)


@dataclass(eq=False)
class Formulation:
    """A model from `formulate`, and what its variables mean.

    Attributes
    ----------
    spec : Spec
        What it was made from.
    model : `~structured_h.solvers.Model`
        It has switches, and no big-M yet.
    h : ndarray of int
        The variables of the allowed elements of H, row by row. Each is scaled by its measurement's
        noise, or by a typical noise where that has little.
    selected : ndarray of int
        With a choice, the binary of each measurement that some row may use.
    used : ndarray of int
        With a choice for each row, the binary of each of `h`.
    reach : dict
        (reach, offset) by the index of a variable. At any feasible point, its size is at most
        reach·√objective + offset.
    Q : ndarray, shape (nu, nu)
        What H Gy is held to. For "inequality", the default Q may have changed its sign.
    unmatched : ndarray of int
        For "match", the binary of each element of H Gy, row by row. It is 1 where the element may
        miss Q, so it is 1 − z in equation 11. There are none if every element is matched.

    Methods
    -------
    H
    chosen
    """

    spec: Spec
    model: Model = field(default_factory=Model)
    h: Index = field(init=False)
    selected: Index = field(init=False, default_factory=_make_empty_index)
    used: Index = field(init=False, default_factory=_make_empty_index)
    reach: dict[int, tuple[float, float]] = field(default_factory=dict)
    Q: Array = field(init=False)
    unmatched: Index = field(init=False, default_factory=_make_empty_index)

    def H(self, x: Array) -> Array:
        """The H of a point.

        Parameters
        ----------
        x : ndarray
            A point of `model`. Divide that of a `Prepared` model by its scale first.

        Returns
        -------
        ndarray, shape (nu, ny)
            In the measurements' own units.
        """
        H = np.zeros(self.spec.pattern.shape)
        H[self.spec.pattern] = x[self.h]
        return H / self.spec.unit

    def chosen(self, x: Array) -> Mask:
        """The measurements that a point chooses.

        Parameters
        ----------
        x : ndarray
            A point of `model`.

        Returns
        -------
        ndarray of bool, shape (ny,)
            With no choice, all that some row may use.
        """
        chosen = self.spec.usable.copy()
        if len(self.selected):
            chosen[self.spec.usable] = x[self.selected] > 0.5
        return chosen

    def allowed(self, x: Array) -> Mask:
        """The elements of H that the binaries leave free."""
        allowed = self.spec.pattern & self.chosen(x)
        if len(self.used):
            allowed[self.spec.pattern] = x[self.used] > 0.5
        return allowed

    @property
    def h_units(self) -> Array:
        """Each variable of `h` is its element of H times this."""
        _, columns = self.spec.pattern.nonzero()
        return self.spec.unit[columns]

    @property
    def has_given_big_m(self) -> bool:
        """Whether the spec sets a big-M, and binaries switch the elements of H."""
        return self.spec.big_m is not None and len(self.selected) > 0

    def times(self, matrix: Array) -> tuple[sparse.csr_array, Index]:
        """vec(H @ matrix), row by row, as a term for `Model.add_rows`."""
        spec = self.spec
        # Each variable is an element of H times its measurement's scale, `spec.unit`. Each row of H
        # has a block of its own.
        scaled = sparse.csr_array(sparse.diags_array(1 / spec.unit) @ sparse.csr_array(matrix))
        blocks = [scaled[np.flatnonzero(allowed)].T for allowed in spec.pattern]
        return sparse.block_diag(blocks, "csr"), self.h

    def bound(self, variables: Index, reach: Array, offset: Array | float = 0.0) -> None:
        """Record that each variable's size is at most reach·√objective + offset, for big-M."""
        reaches, offsets = np.broadcast_arrays(reach, offset)
        for j, reach_j, offset_j in zip(variables.tolist(), reaches, offsets, strict=True):
            self.reach[j] = (reach_j, offset_j)


def formulate(spec: Spec, method: str = "miqp") -> Formulation:
    """Write the model that minimizes ‖H Y‖²_F, with H Gy held in one of four ways.

    With H Gy = Juu^½, that objective is twice the average loss.

    Parameters
    ----------
    spec : Spec
        The plant, and the rules on H.
    method : {"miqp", "match", "inequality", "decouple"}, default "miqp"
        "miqp", for a full H, and "decouple" hold H Gy = Q. "inequality" holds H Gy ≤ Q. "match"
        holds as many elements of each row as the pattern leaves free to set, and binaries choose
        which.

    Returns
    -------
    Formulation
        The model, and the way back from its points to H.

    Raises
    ------
    ValueError
        If the method is unknown, Q does not suit it, or there are output limits and it leaves part
        of H Gy free.

    Examples
    --------
    >>> import numpy as np
    >>> from formulations import Spec, feasible_point, formulate
    >>> Gy, Q = np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([[1.0, 2], [0, 1]])
    >>> plant = {"Gy": Gy, "Juu": np.eye(2), "Fd": np.ones((3, 1)), "Wn": np.ones(3)}
    >>> f = formulate(Spec(**plant, pattern=np.ones((2, 3), dtype=bool), Q=Q))
    >>> H = f.H(feasible_point(f, f.model))  # without binaries, that is the optimum
    >>> np.allclose(H @ Gy, Q)
    True
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; expected one of {', '.join(METHODS)}")
    f = Formulation(spec)
    _add_H_and_objective(f)

    _check_Q_suits(spec, method)
    _constrain_gain(f, method)
    _add_ties(f)
    _add_sign_rules(f)
    if spec.choice:
        _add_subset_choice(f, spec.choice)
    if spec.choice and spec.big_m is not None:
        # These bounds make every feasible point keep M, also before its rows are written.
        f.model.lower[f.h] = -spec.big_m * f.h_units
        f.model.upper[f.h] = spec.big_m * f.h_units
    return f


def choices(spec: Spec, choice: Choice) -> Model:
    """The rules on which row uses which measurement, without any method's demands on H Gy.

    Parameters
    ----------
    spec : Spec
        It gives the pattern.
    choice : Choice
        The rules.

    Returns
    -------
    `~structured_h.solvers.Model`
        With no cost. `feasible_binaries` tells whether the rules can be met.
    """
    f = Formulation(spec)
    f.h = f.model.add_variables(name_elements(spec, "h"))
    _add_subset_choice(f, choice)
    return f.model


def _check_Q_suits(spec: Spec, method: str) -> None:
    """Refuse a Q with which "miqp" would not find the H of least loss."""
    if method != "miqp" or spec.Q_keeps_the_loss:
        return
    if spec.outputs:
        task = "weighs the margins against the loss"
    elif not spec.is_subset_fixed:
        task = "ranks subsets by their loss"
    else:
        return
    raise ValueError(
        f"miqp {task} only if Q is a multiple of Juu^½, or of an orthogonal matrix times Juu^½. "
        "With any other Q, its objective is not the loss"
    )


def _add_H_and_objective(f: Formulation) -> None:
    """Add the allowed elements of H as variables, and the objective ‖H Y‖²_F.

    The objective must be a sum of squared variables. Diagonal noise puts a cost on each element of
    H. The other columns of Y are dense, so each element of H times those gets its own variable.
    """
    spec = f.spec
    nu = len(spec.pattern)
    if spec.Wn.ndim == 1:
        _, columns = spec.pattern.nonzero()
        noise_cost = ((spec.Wn / spec.unit) ** 2)[columns]
        dense_Y = spec.Fd
    else:
        noise_cost = np.zeros(spec.pattern.sum())
        dense_Y = np.hstack([spec.Fd, spec.Wn])
    f.h = f.model.add_variables(name_elements(spec, "h"), noise_cost)
    f.bound(f.h, np.concatenate([spec.reach(i) for i in range(nu)]))
    if dense_Y.size:
        errors = f.model.add_variables(name_matrix("error", nu, dense_Y.shape[1]), cost=1.0)
        # The rows say H dense_Y − errors = 0.
        names = name_matrix("HY", nu, dense_Y.shape[1])
        f.model.add_rows(0.0, 0.0, f.times(dense_Y), (-1, errors), names=names)


def _constrain_gain(f: Formulation, method: str) -> None:
    """Add the method's constraint on H Gy, and any output limits."""
    spec = f.spec
    f.Q = spec.rotation @ spec.R if spec.Q is None else spec.Q
    if method == "inequality":
        _add_gain_inequality(f)
    elif method == "match" and spec.free_elements.min() < len(f.Q):
        _add_gain_matching(f)
    else:
        # "match" comes here too, if it can match every element.
        _add_gain_equality(f)
        if spec.outputs:
            _add_output_limits(f, spec.outputs)
        return
    if spec.outputs:
        raise ValueError(
            f"output constraints are linear only if all of H Gy is fixed: not {method}"
        )


def _add_gain_equality(f: Formulation) -> None:
    """Add H Gy = Q in the form H G̃ T = Q R⁻¹ T, whose rows are far better conditioned.

    T is a nonsingular matrix that makes the columns of G̃ T far from parallel.
    """
    T = f.spec.separation
    right_side = (f.spec.Q_over_R @ T).ravel()
    names = name_matrix("gain", *T.shape)
    f.model.add_rows(right_side, right_side, f.times(f.spec.G @ T), names=names)


def _add_gain_inequality(f: Formulation) -> None:
    """Add H Gy ≤ Q. By default Q is Juu^½, or −Juu^½ if a row of that has no negative element."""
    if f.spec.Q is None and not has_negative_element(f.Q).all():
        f.Q = -f.Q
    lacking = np.flatnonzero(~has_negative_element(f.Q))
    if len(lacking):
        raise ValueError(
            f"for inequality, each row of Q needs a negative element, and row {lacking[0] + 1} has "
            "none. A row of zeros in H would then meet H Gy ≤ Q at no cost"
        )
    names = name_matrix("gain", *f.Q.shape)
    f.model.add_rows(-np.inf, f.Q.ravel(), f.times(f.spec.Gy), names=names)


def has_negative_element(Q: Array) -> Mask:
    """For each row of Q, whether an element is negative by more than rounding error."""
    return np.sum((Q < 0) & mark_nonzero(Q), axis=1) > 0


def mark_nonzero(Q: Array) -> Mask:
    """The elements of Q that are more than rounding error."""
    return np.abs(Q) > ZERO_TOLERANCE * np.linalg.norm(Q, axis=0)


def _add_gain_matching(f: Formulation) -> None:
    """Make kᵢ elements in row i of H Gy equal those of Q. A binary lets each other element miss."""
    spec = f.spec
    model = f.model
    Q = f.Q
    nu = len(Q)

    # H Gy = Q + miss_scale·miss. The scale gives each miss the size of the variables of H.
    gains = spec.Gy / spec.unit[:, None]
    gain_norms = np.array([np.linalg.norm(gains[allowed], axis=0) for allowed in spec.pattern])
    # Where a row's measurements have no gain from an input, Q gives the scale instead.
    miss_scale = np.where(gain_norms > 0, gain_norms, np.linalg.norm(Q, axis=0)).ravel()
    miss = model.add_variables(name_matrix("miss", nu, nu))
    terms = f.times(spec.Gy), (sparse.diags_array(-miss_scale), miss)
    model.add_rows(Q.ravel(), Q.ravel(), *terms, names=name_matrix("gain", nu, nu))

    # For big-M, a miss is at most |H Gy| + |Q|.
    reach = [spec.reach(i, gains[allowed]) for i, allowed in enumerate(spec.pattern)]
    f.bound(miss, np.concatenate(reach) / miss_scale, np.abs(Q).ravel() / miss_scale)

    # Exactly nu − kᵢ elements of row i may miss.
    f.unmatched = model.add_binaries(name_matrix("unmatched", nu, nu))
    model.add_switches(miss, f.unmatched)
    sum_each_row = np.kron(np.eye(nu), np.ones(nu))
    counts = nu - spec.free_elements
    names = name_vector("count_unmatched", nu)
    model.add_rows(counts, counts, (sum_each_row, f.unmatched), names=names)

    # In each row, an element that is not 0 must be matched, or else that row of H could be 0.
    is_nonzero = mark_nonzero(Q)
    sum_over_nonzero = sum_each_row * is_nonzero.ravel()
    most_unmatched = is_nonzero.sum(axis=1) - 1
    names = name_vector("match_a_nonzero", nu)
    model.add_rows(-np.inf, most_unmatched, (sum_over_nonzero, f.unmatched), names=names)


def _add_output_limits(f: Formulation, outputs: OutputLimits) -> None:
    """Keep the 1-norm of each row of B = [Gzd Wd, 0] − Gz Q⁻¹ H [Gyd Wd, Wn] within its margin.

    B is the outputs' response to the disturbances and the noise. With H Gy = Q, it is linear in H.
    `outputs.direct` is Gzd Wd, and `outputs.moved` is Gyd Wd.
    """
    spec = f.spec
    model = f.model
    nz = len(outputs.margins)
    ny = len(spec.Wn)
    column_count = outputs.moved.shape[1] + ny

    # Each row of B is divided by the norm of its gain, which gives it the units of the variables.
    Gz_over_Q = np.linalg.solve(f.Q.T, outputs.Gz.T).T
    gain_norms = np.linalg.norm(Gz_over_Q, axis=1)
    row_scale = np.where(gain_norms > 0, gain_norms, outputs.margins)[:, None]

    # Row by row, B = direct − feedback @ x[h].
    noise = sparse.diags_array(spec.Wn) if spec.Wn.ndim == 1 else sparse.csr_array(spec.Wn)
    effect_on_c, h = f.times(sparse.hstack([sparse.csr_array(outputs.moved), noise]))
    feedback = sparse.kron(Gz_over_Q / row_scale, sparse.eye_array(column_count)) @ effect_on_c
    direct = (np.hstack([outputs.direct, np.zeros((nz, ny))]) / row_scale).ravel()

    # A variable bounds the magnitude of each element of B, and those of a row add up to its 1-norm.
    magnitudes = model.add_variables(name_matrix("move", nz, column_count))
    # The first rows say B ≤ magnitudes, and the second −B ≤ magnitudes.
    names = model.name_after("rise_within", magnitudes)
    model.add_rows(direct, np.inf, (feedback, h), (1, magnitudes), names=names)
    names = model.name_after("fall_within", magnitudes)
    model.add_rows(-np.inf, direct, (feedback, h), (-1, magnitudes), names=names)
    sum_each_row = sparse.kron(sparse.eye_array(nz), np.ones((1, column_count)))
    margins = outputs.margins / row_scale.ravel()
    model.add_rows(-np.inf, margins, (sum_each_row, magnitudes), names=name_vector("margin", nz))


def _add_ties(f: Formulation) -> None:
    """Add the equation weights · H[i] = 0 for each tie, which is a row i and its weights."""
    spec = f.spec
    if not spec.ties:
        return
    rows, columns = spec.pattern.nonzero()
    equations = []
    for i, weights in spec.ties:
        scaled_weights = (weights / spec.unit)[columns]
        equations.append(np.where(rows == i, scaled_weights, 0.0))
    names = name_vector("tie", len(equations))
    f.model.add_rows(0.0, 0.0, (np.array(equations), f.h), names=names)


def _add_sign_rules(f: Formulation) -> None:
    """Make the elements of each sign rule share a sign.

    Each element is a positive part less a negative part. Two binaries switch those parts for the
    whole rule, and exactly one of them is 1.
    """
    model = f.model
    rows, columns = f.spec.pattern.nonzero()
    for number, (i, members) in enumerate(f.spec.signs, start=1):
        h = f.h[(rows == i) & members[columns]]
        binaries = model.add_binaries([f"positive{number}", f"negative{number}"])
        # The two binaries add up to 1.
        model.add_rows(1.0, 1.0, (np.ones((1, 2)), binaries), names=[f"one_sign{number}"])
        positive_parts = _add_switched_parts(f, h, binaries[0])
        negative_parts = _add_switched_parts(f, h, binaries[1])
        # The rows say h = positive part − negative part.
        names = model.name_after(f"sign{number}_parts_of", h)
        model.add_rows(0.0, 0.0, (-1, h), (1, positive_parts), (-1, negative_parts), names=names)


def _add_switched_parts(f: Formulation, h: Index, binary: int) -> Index:
    """Add a variable ≥ 0 for each variable in `h`, which is 0 unless the binary is 1.

    `h` and `binary` are indices in the model, and so is the result. For big-M, each new variable
    has the same bound on its size, the reach, as its variable in `h`.
    """
    model = f.model
    parts = model.add_variables(model.name_after(model.names[binary], h), lower=0.0)
    model.add_switches(parts, binary)
    # Each entry of `reach` is (reach, offset), and the elements of H have no offset.
    f.bound(parts, np.array([f.reach[j][0] for j in h]))
    return parts


def _add_subset_choice(f: Formulation, choice: Choice) -> None:
    """Add the binaries that choose measurements and switch the elements of H, and their limits."""
    spec = f.spec
    model = f.model
    usable = spec.usable
    tags = list_tags(spec)
    names = [f"select_{tags[j]}" for j in np.flatnonzero(usable)]
    required = 0.0 if choice.required is None else choice.required[usable]
    f.selected = model.add_binaries(names, lower=required)
    if choice.per_row:
        _add_element_binaries(f, choice)
        model.add_switches(f.h, f.used)
    else:
        # `owners` leads from each allowed element of H to its measurement's binary.
        model.add_switches(f.h, f.selected[spec.owners])

    if choice.n is not None:
        # Exactly n of the measurements' binaries are 1.
        model.add_rows(choice.n, choice.n, (np.ones((1, len(f.selected))), f.selected), names=["n"])
    for name, (weights, lower, upper) in zip(name_limits(choice), choice.limits, strict=True):
        # The weights are for the measurements, or for the elements of H and then the measurements.
        if len(weights) == len(usable):
            has_binary = usable
            binaries = f.selected
        else:
            has_binary = np.append(spec.pattern, usable)
            binaries = np.append(f.used, f.selected)
        model.add_rows(lower, upper, (weights[None, has_binary], binaries), names=[name])


def _add_element_binaries(f: Formulation, choice: Choice) -> None:
    """Add a binary for each element of H. A measurement is chosen just if some row uses it."""
    spec = f.spec
    model = f.model
    f.used = model.add_binaries(name_elements(spec, "use"))
    element_count = len(f.used)
    # `owners` leads from each allowed element of H to its measurement's binary in `f.selected`.
    positions = (spec.owners, np.arange(element_count))
    sum_each_column = sparse.csr_array((np.ones(element_count), positions))

    # A row may use only a chosen measurement, and a chosen one is used by at least one row.
    names = model.name_after("selected_if", f.used)
    model.add_rows(-np.inf, 0.0, (1, f.used), (-1, f.selected[spec.owners]), names=names)
    names = model.name_after("used_if", f.selected)
    model.add_rows(0.0, np.inf, (sum_each_column, f.used), (-1, f.selected), names=names)

    # An unshared measurement is used by at most one row.
    if choice.unshared is None:
        return
    unshared = choice.unshared[spec.usable]
    if unshared.any():
        terms = (sum_each_column[unshared], f.used), (-1, f.selected[unshared])
        names = model.name_after("unshared", f.selected[unshared])
        model.add_rows(-np.inf, 0.0, *terms, names=names)
