"""The HTML report.

`page.py` fills the template. `study.py` solves what the page compares a design with, `context.py`
and `trials.py` make its sections, `drawings.py` its plots, and `reproduce.py` its last section.
"""
