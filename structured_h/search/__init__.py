"""The built-in exact search. See docs/method/search.md, and docs/method/proofs.md for the bounds.

The files at the top choose the engines:

    strategy         the way in: a closed form or a plan, and from its ranking to proposals
    root             the job at the root, and a bound that takes no search
    full_plan        the engine for a full H, and for any pattern at n = nu
    structured_plan  the engines for a structured H, which take turns as `runners` in a `race`

The four engines, and what they stand on:

    subsets/         a full H that is limited in size only
    cliques          a full H, for the worst case with many inputs
    directions/      two structured loops; a full H under further limits on the selection
    certificates/    more structured loops
    local/           the local search and the descent, which find designs and prove nothing
    shared/          the job, the tree and its nodes, the limits, the ranking, and elimination
    compiled/        how kernels are written, run and cached, and small dense algebra

Every engine takes a `Job`: the task, the `Setting` that its kernels see, the state of each
measurement, and the ranking to fill. It gives the `Tree` a named tuple of node parts and a `dive`.
Each visit to a node ends as CLOSED, AGAIN, SPLIT or HANDED_OVER, which leaves the node to Python.
Only a bound closes a node. One that nothing settles is set aside with its bound, which the result
then reports.

The search knows a zero pattern and limits on the selection, and no other rule. `methods.reductions`
turns rules on use and ties into those two. For the rest, `methods.under_rules` has the search rank
the subsets without them, and solves each in turn.
"""

from .root import root_bound
from .strategy import polish, search

__all__ = ["polish", "root_bound", "search"]
