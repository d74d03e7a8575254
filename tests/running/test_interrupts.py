"""A first Ctrl-C is an event, and a second one raises."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from structured_h.running.interrupts import interruptible


def test_only_the_second_press_raises():
    with interruptible() as interrupt:
        assert not interrupt.is_set()
        signal.raise_signal(signal.SIGINT)
        assert interrupt.is_set()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_the_usual_handler_returns_after_an_error():
    with pytest.raises(ZeroDivisionError), interruptible():
        divmod(1, 0)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_program_that_ignores_ctrl_c_keeps_doing_so():
    usual_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with interruptible() as interrupt:
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, usual_handler)
    assert not interrupt.is_set()


def test_another_thread_leaves_the_handler_alone():
    def get_handler():
        with interruptible():
            return signal.getsignal(signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(get_handler).result() is signal.default_int_handler
