"""The step for each variable: the longest at which the differences' error is still the noise's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from .differences import RULES, Function, Stencil
from .noise import EPS, line, nearby

# A rung k is the step 2^-k of the variable's size.
FIRST, FINEST = 9, 21
WIDEST = {False: 5, True: 3}  # for a function that is exact, and for a noisy one
NOISY = 1e-11  # of an output's size
AGREE = 4.0  # standard deviations, within which the derivatives at two steps agree
PLATEAU = 100.0  # a disagreement below this that stops falling is noise that was underestimated

Noise = Callable[[Array], Array]
"""The outputs' standard deviations, where their values have the given sizes."""


def calibrate(
    f: Function, w: Array, sizes: Array, limits: Array, inputs: int, curved: int
) -> Stencil:
    """Measure the noise, choose the steps, and find the kinks at w.

    The first variables are the `inputs`. Only the first outputs, `curved`, need second derivatives.
    """
    stencil = Stencil.plain(sizes, limits, len(f(w)))
    near = nearby(f, w, sizes, stencil)

    def growing(values: Array) -> Array:
        """An output that is about 0 may have few digits, and so more noise further out."""
        return near.scatter * np.maximum(1, values / (near.largest + 1e-300))

    stencil = _with_steps(f, w, sizes, replace(stencil, noise=near.scatter), growing)
    noise = np.maximum(near.scatter, line(f, w, 2 * stencil.steps, stencil).scatter)
    stencil, values = replace(stencil, noise=noise), np.abs(f(w))
    spread = np.nan_to_num(np.abs(stencil.jacobian(f, w, len(w))) @ sizes)
    for_slopes, for_bends = _levelled(noise, values, spread), np.full(len(noise), np.inf)
    for_bends[:curved] = _levelled(noise[:curved], values[:curved], spread[:curved])
    stencil = _with_steps(f, w, sizes, stencil, _fixed(for_slopes))
    ladders = (_Ladder(f, w, move, stencil, _fixed(for_bends), order=2) for move in np.diag(sizes))
    rungs = np.round(np.log2(sizes / stencil.steps)).astype(int).tolist()
    rungs = [ladder.climb(rung) for ladder, rung in zip(ladders, rungs, strict=True)]
    stencil = replace(stencil, strides=sizes * 0.5 ** np.array(rungs))
    # A variable's size can be mostly an offset. Its step then shows the scale on which it acts.
    slopes = np.nan_to_num(stencil.jacobian(f, w, len(w)))
    reach = np.linalg.norm((slopes * np.minimum(sizes, 1e3 * stencil.steps))[:, :inputs], axis=1)
    change = np.abs(slopes * stencil.steps).max(axis=1)
    moving = change > 10 * noise
    accuracy = (noise[moving] / change[moving]).max(initial=0)
    return replace(stencil, reach=reach, accuracy=float(accuracy))


def _levelled(noise: Array, values: Array, spread: Array) -> Array:
    """The error to allow in each output. An exact one must not force short steps on noisy ones."""
    moving = spread > 100 * noise
    return np.maximum(noise, spread * (noise[moving] / (values + spread)[moving]).max(initial=0))


def _fixed(noise: Array) -> Noise:
    return lambda values: noise + 2 * EPS * values


def _with_steps(f: Function, w: Array, sizes: Array, stencil: Stencil, noise: Noise) -> Stencil:
    steps = sizes.copy()
    for i, move in enumerate(np.diag(sizes)):
        ladder = _Ladder(f, w, move, stencil, noise)
        rung = ladder.best()
        if np.isnan(stencil.kinks[i]) and (side := ladder.kink()):
            kinks, sides = np.where(move, w, stencil.kinks), np.where(move, side, stencil.sides)
            stencil = replace(stencil, kinks=kinks, sides=sides)
            rung = _Ladder(f, w, move, stencil, noise).best()
        steps[i] *= 2.0**-rung
    return replace(stencil, steps=steps)


class _Ladder:
    """One variable's derivatives from `order` on, at steps that halve from rung to rung."""

    def __init__(
        self, f: Function, w: Array, move: Array, stencil: Stencil, noise: Noise, order: int = 1
    ) -> None:
        self.f, self.w, self.move, self.stencil, self.noise = f, w, move, stencil, noise
        self.order = order
        self.central: set[int] = set()

    def climb(self, rung: int) -> int:
        """Lengthen the step while the next agrees. So no run goes far beyond a step that serves."""
        slope = self.stencil.along(self.f, self.w, self.step(rung)).first * 2**rung
        noisy = self.stencil.noise > NOISY * (np.abs(self.f(self.w)) + np.abs(slope))
        while rung > WIDEST[bool(noisy.any())] and self.disagreement(rung - 1) < AGREE:
            rung -= 1
        return rung

    def best(self) -> int:
        """Climb if the first steps agree, and else descend until they do."""
        rung = FIRST
        if (score := self.disagreement(rung)) < AGREE:
            return self.climb(rung)
        while rung < FINEST and not score < AGREE:
            finer = self.disagreement(rung + 1)
            if score < PLATEAU and finer > score / 1.5:
                break
            rung, score = rung + 1, finer
        return rung

    def step(self, rung: int) -> Array:
        return self.move * 2.0**-rung

    def disagreement(self, rung: int) -> float:
        """How far the derivatives move when the step is doubled, in units of their noise."""
        fine, coarse = (self.stencil.along(self.f, self.w, self.step(k)) for k in (rung, rung - 1))
        if not np.isfinite([fine.first, coarse.first]).all():
            return np.inf
        self.central |= {k for k, along in ((rung, fine), (rung - 1, coarse)) if not along.side}
        values = np.abs(self.f(self.w)) + 2 * np.abs(coarse.first) + 2 * np.abs(coarse.second)
        gaps = np.abs([fine.first - coarse.first / 2, fine.second - coarse.second / 4])
        gains = [np.linalg.norm(RULES[4][along.side][1], axis=1) for along in (fine, coarse)]
        spread = np.hypot(gains[0], gains[1] / [2, 4])[:, None] * self.noise(values)
        return float((gaps / (spread + 1e-300))[self.order - 1 :].max())

    def kink(self) -> int:
        """The side on which the outputs move more, if their slope jumps at w; and else 0.

        A second difference doubles with its step at a kink, and grows fourfold elsewhere.
        """
        centre = self.f(self.w)
        undecided = np.ones(len(centre), dtype=bool)
        for rung in sorted(self.central, reverse=True):
            up, down, far_up, far_down = (
                self.f(self.w + k * self.step(rung)) - centre for k in (1, -1, 2, -2)
            )
            bend, noise = up + down, self.noise(np.abs(centre) + np.abs(far_up) + np.abs(far_down))
            clear = undecided & (np.abs(bend) > 20 * noise)
            doubles = np.abs(far_up + far_down - 2 * bend) < 0.4 * np.abs(bend)
            if (kinked := clear & doubles & (np.abs(bend) > 0.1 * np.abs(up - down))).any():
                lean = ((np.abs(up) - np.abs(down))[kinked] / np.abs(bend[kinked])).sum()
                return -1 if lean < -0.1 else 1
            undecided &= ~clear
        return 0
