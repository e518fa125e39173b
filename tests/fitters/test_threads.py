"""Passes over blocks: their order, the limits on their threads, and results that ignore those."""

import os
import threading
import time

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from ipwsurv import datasets, ipw_weights, msm_cox
from ipwsurv.fitters import matrix, threads
from ipwsurv.fitters.block import weighted_gram
from ipwsurv.fitters.threads import map_blocks, one_blas_thread


def stays_on_this_thread(length=4):
    def thread(_):
        time.sleep(0.02)  # so that another thread has time to take a block
        return threading.get_ident()

    return set(map_blocks(thread, length, 1)) == {threading.get_ident()}


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    with threadpool_limits(2):
        yield


def test_blocks_come_in_order_and_there_is_always_one():
    assert map_blocks(lambda at: at, 5, 2) == [slice(0, 2), slice(2, 4), slice(4, 5)]
    assert map_blocks(lambda at: at, 0) == [slice(0, 0)]


def test_threads_start_only_for_several_blocks_and_end_with_the_pass():
    before = set(threading.enumerate())
    with one_blas_thread():
        assert stays_on_this_thread(1)
        assert not stays_on_this_thread()
    assert set(threading.enumerate()) <= before


def test_the_users_limits_are_kept(monkeypatch):
    with threadpool_limits(1):
        assert stays_on_this_thread()
    with monkeypatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        assert stays_on_this_thread()
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    assert stays_on_this_thread()


def test_a_worker_starts_no_threads(monkeypatch):
    call = joblib.delayed(stays_on_this_thread)()
    assert joblib.Parallel(2, backend="threading")([call]) == [True]
    monkeypatch.setattr(threads.multiprocessing, "parent_process", object)
    assert stays_on_this_thread()


def test_a_pass_within_a_pass_starts_no_threads():
    assert all(map_blocks(lambda _: stays_on_this_thread(), 6, 1))


def test_the_error_is_that_of_the_earliest_block():
    with pytest.raises(KeyError, match="2"):
        map_blocks(lambda at: {0: 0, 1: 1}[at.start], 6, 1)


def test_threads_treat_numerical_errors_as_the_caller_does():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        map_blocks(lambda _: np.log(np.zeros(1)), 4, 1)


@pytest.mark.parametrize("width", [1, 12, 13, 25, 64, 65])
@pytest.mark.parametrize("length", [4608, 5000])
def test_the_information_is_the_weighted_sum_of_squares_in_any_shape(width, length):
    random = np.random.default_rng(1)
    x, weight = random.integers(-9, 9, (width, length)), random.integers(4, size=length) ** 2
    gram = weighted_gram(x.astype(float), weight.astype(float))
    np.testing.assert_array_equal(gram, (x * weight) @ x.T)


def analysis(data):
    weights = ipw_weights("A ~ V + month", "A ~ V + L + ns(month, 3)", data, "id", "month")
    pooled = msm_cox("D1 ~ A + V + month", weights)
    cox = msm_cox("Surv(month, stop, D1) ~ A + V", weights)
    return np.hstack([weights.weights, pooled.params, pooled.bse, cox.params, cox.bse])


def test_results_are_the_same_to_the_last_bit_for_any_number_of_threads(monkeypatch):
    data = datasets.competing_events(n=500, seed=1)
    data["stop"] = data["month"] + 1
    in_one_block = analysis(data)
    monkeypatch.setattr(matrix, "BLOCK_CELLS", 0)  # so that these few rows make many shares
    monkeypatch.setattr(threads, "LONG_COLUMN", 0)
    assert matrix.Matrix((), len(data)).shares > 2
    results = []
    for count in (1, 2, 3):
        monkeypatch.setattr(threads, "_thread_count", lambda count=count: count)
        results.append(analysis(data))
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])
    np.testing.assert_allclose(results[0], in_one_block, rtol=1e-10)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_pass_works_after_a_fork():
    blocks = map_blocks(str, 4, 1)
    if not (child := os.fork()):
        try:
            os._exit(map_blocks(str, 4, 1) != blocks)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
