"""The local search, which finds good structured designs and proves nothing about them.

    walks       the way in from Python: one walk of a bounded length
    kicks       a *walk* re-chooses the rows, disturbs the design at random (a *kick*), and repeats
    rows        the best measurements and coefficients for one row of H, given the other rows
    starts      descends from a rough H, and offers the result to the ranking
    descent     quasi-Newton descent on the exact loss, on a fixed subset
    projection  turns the solution of a relaxation into an H with the right zeros

A `state` marks each measurement as IN, OUT or FREE, and a `subset` is a state with none FREE. Every
H here is in units of the measurements' spans. `random` is the state of `dense.make_generator`.
"""
