"""Keeping BLAS to one thread while a model is fitted.

The products are of blocks that fit in the cache, which a second thread does not speed up. On a
busy machine, BLAS threads that wait for each other make a fit several times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so only the main thread changes and restores it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
