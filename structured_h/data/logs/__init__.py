"""From a log as a plant exports it to samples that a method can trust.

A *tag* is a logged signal, as plant historians call it. A cell is *sound* if it holds a number that
nothing speaks against. The *account* (`account.py`) records what each step leaves out, and why.

1. Read the log into columns of numbers and words (`columns.py`): `sources.py`, with `bulk.py` for
   text and `cells.py` for the header.
2. Tell what each column is, and bring the tags side by side: `arranging.py`, with `roles.py`,
   `rows.py`, `flaws.py`, `clocks.py`, `transposed.py`, `layouts.py` and `matching.py`.
3. Choose the tags and the rows: `screening.py`, with `choices.py`, `idle.py` and `outliers.py`.
4. Average the steady periods: `averaging.py`, with `steady.py`.
"""
