"""The display, on a clock that the tests move."""

import io
import sys
from types import SimpleNamespace

import pytest

from structured_h.running import progress
from structured_h.running.progress import Display

HIDE_CURSOR = "\x1b[?25l"
SHOW_CURSOR = "\x1b[?25h"


class Terminal(io.StringIO):
    def isatty(self):
        return True


def open_terminal(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    return terminal


@pytest.mark.parametrize(
    ("slowdown", "expected"), [(0, [5, 10, 15, 20, 25, 30, 35, 40]), (1, [5, 10, 20, 40])]
)
def test_a_log_gets_a_line_now_and_then(slowdown, expected, monkeypatch, capsys):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    lines = []
    with Display(lines.append, slowdown=slowdown) as display:
        for second in range(41):
            clock.now = second
            display.move_bar(second, 40, "only for a bar")
            display.show(second, 40, str(second))
    assert list(map(int, lines)) == expected
    assert capsys.readouterr() == ("", "")


def test_each_note_is_said_once():
    lines = []
    display = Display(lines.append)
    for note in ("Compiling", "No cache", "Compiling"):
        display.note(note)
    assert lines == ["Compiling", "No cache"]


def test_a_terminal_gets_a_bar_in_which_text_stays_text(monkeypatch):
    terminal = open_terminal(monkeypatch)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    lines = []
    with Display(lines.append) as display:
        display.set_forecast(True)
        assert terminal.getvalue() == ""
        display.move_bar(0, None, "starting")
        display.show(1, 2, "[red]{half}[/]")
    assert "starting" in terminal.getvalue()
    assert "[red]{half}[/]" in terminal.getvalue()
    assert lines == []


def test_an_error_leaves_the_terminal_as_it_was(monkeypatch):
    terminal = open_terminal(monkeypatch)
    with pytest.raises(KeyboardInterrupt), Display(print) as display:
        display.show(1, 2, "first")
        display.remove_bar()
        display.show(1, 2, "second")
        raise KeyboardInterrupt
    assert terminal.getvalue().count(HIDE_CURSOR) == terminal.getvalue().count(SHOW_CURSOR) == 2
    assert sys.stderr is terminal
