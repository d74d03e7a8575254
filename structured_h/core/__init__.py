"""The problem, the exact loss of an H, and a design as plain data.

Every other part of the package builds on this one, which imports none of them.

- `problem` holds the keys that the user wrote, and `problem_keys` checks them. Most other files
  here read one key, and hold its checked form: `plant`, `selection`, `rules`, `outputs` and so on.
- `instance` gathers the checked arrays, which are all that the methods and the search see.
- `loss` computes the loss of any H, and `tolerances` says when a number is rounding error.
- `design` and `status` describe an answer.
"""
