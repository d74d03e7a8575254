"""The child process: its answers, its errors and its end."""

import os
import signal
import sys
from functools import partial
from tempfile import TemporaryFile

import pytest

from structured_h import InputError
from structured_h.core.arrays import read_finite_number
from structured_h.running.children import Child, ChildDiedError


def keep_waiting():
    pass


@pytest.fixture
def child():
    started = Child()
    yield started
    started.end()


def test_one_child_answers_many_calls_even_after_our_own_error(child):
    pid = child.call(os.getpid, keep_waiting)
    with pytest.raises(InputError, match="x must be a finite number"):
        child.call(partial(read_finite_number, "text", ("x",)), keep_waiting)
    assert child.call(os.getpid, keep_waiting) == pid != os.getpid()


def test_more_than_a_pipe_holds_goes_both_ways(child):
    assert child.call(partial(bytes.upper, b"a" * 10**6), keep_waiting) == b"A" * 10**6


def test_prints_and_a_crash_go_to_the_log():
    with TemporaryFile() as log:
        child = Child(log)
        assert child.call(partial(os.write, 1, b"banner\n"), keep_waiting) == 7
        with pytest.raises(ChildDiedError):
            child.call(partial(divmod, 1, 0), keep_waiting)
        log.seek(0)
        first, *_, last = log.read().decode().splitlines()
        child.end()
    assert first == "banner"
    assert last.startswith("ZeroDivisionError")


def test_a_dead_child_stays_dead(child):
    for work in (partial(os._exit, 1), os.getpid):
        with pytest.raises(ChildDiedError):
            child.call(work, keep_waiting)


def test_the_check_stops_the_wait_for_endless_work(child):
    psutil = pytest.importorskip("psutil")
    with pytest.raises(KeyboardInterrupt):
        child.call(partial(exec, "while True: pass"), partial(signal.raise_signal, signal.SIGINT))
    child.end()
    assert not psutil.pid_exists(child.pid)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals to a single process")
def test_a_child_ignores_ctrl_c_from_its_start(child):
    os.kill(child.pid, signal.SIGINT)
    assert child.call(partial(abs, -1), keep_waiting) == 1
