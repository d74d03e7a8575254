"""The engine for two loops: branch and bound on directions and measurements together.

The *directions* are those of the columns of (H G̃)⁻¹. Once they are fixed, the best H is a convex
problem. So the search divides the directions into *cells*, and bounds the loss on each. See
"Directions" in docs/method/proofs.md.

    direction_tree  the tree, and the visit to one node
    cells           the cells, and the few *corners* that bound all the directions in one
    dual            a node's lower bound, and Newton's method for its multipliers
    decisions       which measurements the multipliers decide, and where to split
    steering        the weights R that turn the worst case into an average

A node splits a cell or decides a measurement, whichever it estimates to hide more of the gap. A
cell that lies across a narrow valley is split first; see `cells.compute_valley_metrics`.

This engine also takes more loops on partly overlapping sets, for which there is no certificate, and
a full H under limits other than the size, as its multipliers include prices for them.
"""
