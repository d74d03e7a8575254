"""The block for a list of lines."""

from structured_h.display import render
from structured_h.display.blocks import Lines, Section

PLAIN = [Section("", [Lines("<b>Loops:", ["one", "<i>two\x1b"])])]
LABELLED = [Section("", [Lines("Region 1", ["P2", "<i>T"], labels=["hold", "<u>go to"])])]


def test_plain_text_indents_the_lines_and_aligns_the_labels():
    assert render.render_text(PLAIN) == "<b>Loops:\n    one\n    <i>two\\x1b"
    assert render.render_text(LABELLED) == "Region 1\n  hold      P2\n  <u>go to  <i>T"


def test_a_page_gets_a_list_in_which_names_stay_text():
    plain = render.render_html(PLAIN)
    assert "&lt;b&gt;Loops:" in plain
    assert "<li>&lt;i&gt;two\\x1b</li>" in plain
    assert "<dt>&lt;u&gt;go to</dt><dd>&lt;i&gt;T</dd>" in render.render_html(LABELLED)
