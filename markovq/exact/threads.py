"""How many threads a solve uses. The digits of its answer do not depend on that."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from markovq.support.resources import cores

_confined = ContextVar("confined", default=False)


def solver_threads() -> int:
    """The number of threads that a solve started here may use."""
    return 1 if _confined.get() else cores()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the solves in this block to the calling thread, as a sweep's worker must."""
    token = _confined.set(True)
    try:
        with serial_blas:
            yield
    finally:
        _confined.reset(token)


@contextmanager
def solver_pool(*, worthwhile: bool) -> Iterator[Executor | None]:
    """Threads for `run_all`, or None if there is to be only the calling one."""
    if not worthwhile or solver_threads() == 1:
        yield None
        return
    pool = ThreadPoolExecutor(solver_threads())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def run_all(pool: Executor | None, tasks: Sequence[Callable[[], None]]) -> None:
    """Run the tasks, starting them in order, and raise as soon as one does."""
    if pool is None or len(tasks) < 2:
        for task in tasks:
            task()
        return
    for future in wait([pool.submit(task) for task in tasks], return_when=FIRST_EXCEPTION).done:
        future.result()


@cache
def _blas_libraries() -> Any:
    # Only a library that is already loaded is found, and the kernels call scipy's.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Turns BLAS's own threads off. The setting is the process's, so the last user restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas_libraries().limit(limits=1)
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()
