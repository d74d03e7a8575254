"""The engine for a full H: branch and bound over subsets, with the pricing bound.

That bound gives each measurement a score, and holds for all subsets if it does for the subset with
the highest scores. The scores decide most measurements without branching, which is what screens a
large plant. With uncorrelated noise, no ny × ny matrix is formed.

    subset_tree  the nodes, and a visit to one
    relaxation   the pricing bound, and the convex relaxation that finds its multipliers
    square       a stronger bound on the average loss at n = nu
    exchange     a local search for good subsets, which proves nothing

The symbols zⱼ, N, E and C = Eᵀ N⁻¹ E are those of `shared.information.Information`.
"""
