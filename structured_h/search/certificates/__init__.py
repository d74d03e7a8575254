"""The engine for many loops: a tree of subsets, with semidefinite proofs.

Measurements are of one *kind* if the same rows of H may use them. Rows with the same set form a
*block*. A loop that has only one measurement is *held*: it keeps that measurement constant, and is
eliminated from the plant. The other loops are *open*. See docs/method/proofs.md for the bounds.

The tree decides the held loops first. It then decides how many measurements each kind has, and
which. The last kind's subsets are tried in one pass, at some tens of nanoseconds each.

    block_tree       the tree, and the nodes that the kernels hand over to Python
    block_nodes      the kernels' visit to a node
    counts           the range of each kind's count
    nested           the bounds for nested sets, which need only small eigenvalue problems
    screening        the pass over the last kind's subsets

A subset that passes the nested bounds gets a *certificate* of its own. That is a set of multipliers
for a semidefinite relaxation, which one Cholesky factorization checks.

    certificate      the proof for one subset
    reduction        the plant without its held loops
    lifting          the equations that every design keeps, from the pattern alone
    forms            the numbers in those equations, from the plant
    program          the semidefinite program, and the check of its multipliers
    semidefinite     the interior-point method that looks for the multipliers

In a second form of the tree, a node with many subsets first gets the *certificate with counts*.

    counted_program  builds its program
    counted          solves that program
    sections         one block's part in it
    sparse_eigen     checks a block's multipliers on all of its subsets
    branching        splits the node where the relaxation mixes most
"""
