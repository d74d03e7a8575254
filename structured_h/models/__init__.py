"""A plant as equations or as a simulator: its points, its optima and its closed loops.

closed_loop   the steady state that feedback loops reach
equations/    `Model`: a plant with exact derivatives, in CasADi
black_box/    `Simulator`: a plant known only through its runs
process       what the two have in common
steady/       points, optima and Newton's method, for dense and sparse matrices alike
language/     from the text of a model to its expressions
"""
