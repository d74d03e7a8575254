"""From a log as a plant exports it to samples that a method can trust.

A *tag* is a logged signal, as plant historians call it. A cell is *sound* if it holds a number that
nothing speaks against. The *account* (`account.py`) records what each step leaves out, and why.

1. Read the log into columns of numbers and words (`columns.py`): `sources.py`, with `bulk.py` for
   text, `header.py`, `cells.py` and `quantities.py`.
2. Tell what each column is, and bring the tags side by side: `arranging.py`. The user's word comes
   first (`naming.py`). The cells decide the layout (`transposed.py`, `long_layout.py` with
   `shape.py` and `keys.py`, `layouts.py`, `clocks.py`, `matching.py`). Headings only help to tell
   the other columns' roles (`roles.py`).
   `rows.py`, `quality.py` and `flaws.py` find the rows and the cells that are no samples.
3. Choose the tags and the rows for a `purpose.py`: `screening.py`, with `choices.py`, `idle.py`,
   `outliers.py`, and `settling.py` for step tests.
4. Average the steady periods: `averaging.py`, with `steady.py`.
5. Check that no column that was passed over marks rows that differ: `codes.py`.
"""
