"""Passes over blocks of rows on several cores, with BLAS kept to one thread.

The products are of blocks that fit in the cache, which a second BLAS thread does not speed up. On
a busy machine, BLAS threads that wait for each other make a fit several times slower. So each of
our own threads takes whole blocks, and NumPy lets them run side by side.
"""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")

MOST_THREADS = 4
"""More would only wait for memory, and for the interpreter's lock."""

LONG_COLUMN = 2**18
"""The rows from which the work on a column outweighs handing it to a thread."""

_allowed: list[int] = []
"""The threads that the user allowed BLAS, while it is kept to one."""

_sharing = threading.Lock()
"""Held during a pass on several threads, so that a pass within it starts no more."""


def map_blocks(function: Callable[[slice], T], length: int, size: int = 2**16) -> list[T]:
    """What `function` gives for consecutive slices of `range(length)`, in their order.

    The slices depend on `length` and `size` alone, so a sum of the results is the same to the last
    bit for any number of threads. There is always one slice, and a single one starts no thread.
    `function` may write to its own slice of an array, and must not warn.
    """
    blocks = [slice(at, min(at + size, length)) for at in range(0, max(length, 1), size)]
    if len(blocks) == 1:
        return [function(blocks[0])]
    errors = np.geterr()

    def run(block: slice) -> T:
        with np.errstate(**errors):  # A new thread does not inherit them.
            return function(block)

    with one_blas_thread():
        if _sharing.locked() or (threads := _thread_count()) == 1:
            return [function(block) for block in blocks]
        # No thread outlives the pass, so a fork is safe.
        with ThreadPoolExecutor(threads - 1) as pool, _sharing:
            futures = [pool.submit(run, block) for block in blocks]
            # The caller works from the far end. If it waited, two new threads might share a core.
            for k in reversed(range(len(blocks))):
                if futures[k].cancel():
                    futures[k] = _done(function, blocks[k])
            return [future.result() for future in futures]


def map_columns(function: Callable[[S], T], columns: Sequence[S], rows: int) -> list[T]:
    """What `function` gives for each column, on several cores if they have enough `rows`."""
    if rows < LONG_COLUMN or not columns:
        return [function(column) for column in columns]
    return map_blocks(lambda at: function(columns[at.start]), len(columns), 1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so only the main thread changes and restores it."""
    if _allowed or threading.current_thread() is not threading.main_thread():
        yield
        return
    _allowed.append(min((blas["num_threads"] for blas in _blas().info()), default=MOST_THREADS))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _allowed.clear()


def _done(function: Callable[[slice], T], block: slice) -> "Future[T]":
    """An error is kept, so that the one raised is that of the earliest block."""
    future: Future[T] = Future()
    try:
        future.set_result(function(block))
    except Exception as error:
        future.set_exception(error)
    return future


def _thread_count() -> int:
    """The threads to use. A bootstrap's or Dask's worker gets one, since it shares the cores."""
    if (
        multiprocessing.parent_process()
        or threading.current_thread() is not threading.main_thread()
    ):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = (cores, int(asked) if asked.isdecimal() else None, *_allowed, MOST_THREADS)
    return min(limit for limit in limits if limit)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
