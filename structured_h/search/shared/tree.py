"""The outer loop of a compiled branch and bound: time, threads, and the open nodes.

A node is a row of numbers that starts with its lower bound. The work goes in rounds. In each, a
fixed number of lanes dive from the most promising nodes for a fixed number of steps, and only
then share their designs. So the answer does not depend on how many threads run the lanes.
"""

import heapq
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np

from ...core.arrays import Array
from ...core.infeasibility import obstacle
from ...core.task import Task
from ..compiled.jit import run
from .ranking import Ranking, merge

LANES = 8
DEAL = 8  # nodes for each lane to start from
DEPTH = 128  # rows that a dive may add to its stack
MEMORY = 100e6  # bytes of open nodes, above which the lanes finish what they have begun

Dive = Callable[[Array, int, Ranking], int]
"""Takes a stack, its height and a ranking. Works for some milliseconds, and returns the height."""


class Tree:
    """The open nodes, from the first dive on.

    `gap` is how far below the last ranked loss a node may be closed. `between` looks for better
    designs before each round, and gets the round's number.
    """

    def __init__(
        self,
        task: Task,
        dive: Dive,
        roots: Array,
        ranking: Ranking,
        gap: float,
        between: Callable[[int], None],
    ) -> None:
        self.task, self.dive, self.between = task, dive, between
        self.ranking, self.gap = ranking, gap
        self.heap: list[tuple[float, int, Array]] = []
        self.lanes = [self._work(roots, ranking)]
        self.ticket, self.turn = count(), 0

    @property
    def bound(self) -> float:
        """The least bound of an open node; infinite when the search is complete."""
        least = self.heap[0][0] if self.heap else math.inf
        for lane in self.lanes:
            least = min(least, float(lane[:, 0].min())) if len(lane) else least
        return least

    @property
    def ended(self) -> bool:
        return self.bound >= self.ranking.losses[-1] * (1 - self.gap) or bool(self.task.stop)

    def finish(self, rounds: int | None = None) -> float:
        """Search until the end, a stop, or so many rounds in all. Return the open nodes' bound."""
        task = self.task
        if self.ended:
            return self.bound
        if self.ranking.losses[0] == math.inf and obstacle(task.problem, task.n):
            return math.inf  # the tree could take long to find that the rules clash
        with ThreadPoolExecutor(task.options.threads) as pool:
            while not self.ended and self.turn != rounds:
                task.report(float(self.ranking.losses[0]), self.bound)
                self.between(self.turn)
                self._round(pool.map if task.options.threads > 1 else map)
                self.turn += 1
        return self.bound

    def _round(self, spread: Callable) -> None:
        lanes = self._deal()
        rankings = [self.ranking.copy() for _ in lanes]
        self.lanes = list(spread(self._work_unless_stopped, lanes, rankings))
        for ranking in rankings:
            run(self.task, merge, self.ranking, ranking)

    def _deal(self) -> list[Array]:
        """The nodes for each lane, the most promising last."""
        begun = [lane for lane in self.lanes if len(lane)]
        crowded = bool(self.heap) and len(self.heap) * self.heap[0][2].nbytes > MEMORY
        if not crowded:
            for node in (node for lane in begun for node in lane):
                heapq.heappush(self.heap, (float(node[0]), -next(self.ticket), node.copy()))
            begun = []
        idle = LANES - len(begun)
        best = [heapq.heappop(self.heap)[2] for _ in range(min(len(self.heap), idle * DEAL))]
        return begun + [np.array(best[k::idle][::-1]) for k in range(min(idle, len(best)))]

    def _work_unless_stopped(self, nodes: Array, ranking: Ranking) -> Array:
        return nodes if self.task.stop else self._work(nodes, ranking)

    def _work(self, nodes: Array, ranking: Ranking) -> Array:
        stack = np.empty((len(nodes) + DEPTH, nodes.shape[1]))
        stack[: len(nodes)] = nodes
        return stack[: self.dive(stack, len(nodes), ranking)].copy()
