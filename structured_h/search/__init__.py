"""The built-in exact search. See docs/method/search.md, and docs/method/proofs.md for the bounds.

An *engine* is one branch-and-bound algorithm. The files at the top choose among the engines:

    strategy         tries a closed form, else runs a plan and turns its ranking into proposals
    root             builds the job for the whole search, and gives a bound without any search
    full_plan        picks the engine for a full H, and for any pattern at n = nu
    structured_plan  picks the engines for a structured H, which take turns as `runners` in a `race`

The four engines come first below, and then the parts that they use:

    subsets/         a full H that is limited in size only
    cliques          a full H, for the worst case with many inputs
    directions/      two structured loops; a full H under further limits on the selection
    certificates/    more structured loops
    large/           in place of the engines, for plants on which a kernel would run for too long
    local/           the local search and the descent, which find designs and prove nothing
    shared/          the job, the tree and its nodes, the limits, the ranking, and elimination
    compiled/        how kernels are written, run and cached, and small dense algebra

Every engine takes a `Job`: the task, the `Setting` that its kernels see, the state of each
measurement (IN, OUT or FREE), and the ranking to fill. The engine gives the `Tree` its nodes, as a
named tuple of arrays, and a `dive`, which searches depth first for a fixed number of steps. Each
visit to a node ends as CLOSED, AGAIN, SPLIT or HANDED_OVER. The last leaves the node to Python.

Only a lower bound that reaches the *cutoff*, just below the loss to beat, closes a node. A node
that can be neither closed nor split is set aside with its bound, which the result then reports.

The search knows a zero pattern and limits on the selection, and no other rule. `methods.reductions`
turns rules on use and ties into a pattern and limits. For the remaining rules,
`methods.under_rules` has the search rank the subsets without them, and solves each subset in turn.
"""

from .root import root_bound
from .strategy import polish, search

__all__ = ["polish", "root_bound", "search"]
