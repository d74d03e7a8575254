"""The functions that run scenarios all meet an executor in the same way."""

from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor

import pytest

from structured_h import StructuredHError
from structured_h.nonlinear import Model, operating_points, sample, validate


class BrokenPool(Executor):
    def submit(self, job):
        raise BrokenExecutor


def make_model():
    return Model(
        inputs={"u": 0},
        disturbances={"d": 0},
        Wd=1,
        cost="(u - d)^2",
        measurements={"a": "u + d^2", "b": "u - 2*d"},
        Wn=0.1,
    )


def test_a_lost_worker_is_the_same_plain_error():
    model = make_model()
    scenarios = sample(model, 3)
    with pytest.raises(StructuredHError, match="a worker process died"):
        validate(model, ["a"], scenarios, executor=BrokenPool())
    with pytest.raises(StructuredHError, match="a worker process died"):
        operating_points(model, scenarios, executor=BrokenPool())


def test_operating_points_keep_their_order_on_an_executor():
    model = make_model()
    scenarios = sample(model, 70)
    counts = []
    with ThreadPoolExecutor(3) as pool:
        shared = operating_points(
            model, scenarios, executor=pool, progress=lambda *count: counts.append(count)
        )
    alone = operating_points(model, scenarios)
    assert repr(shared.to_dict()) == repr(alone.to_dict())
    assert counts == [(done, 70) for done in range(1, 71)]
