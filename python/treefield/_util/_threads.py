"""How much of the machine a call uses."""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from .. import _core
from ._checks import integer

_MAX_THREADS = 1024

_Result = TypeVar("_Result")


def instruction_set() -> str:
    """Name the vector instructions in use: ``"avx512"``, ``"avx2"`` or ``"baseline"``.

    The widest that the CPU has is chosen at import. The environment variable ``TREEFIELD_ISA`` caps it.
    """
    return _core.simd.active()


def thread_count(threads: int | None) -> int:
    """Check a ``threads`` argument; None stands for every core that this process may run on."""
    if threads is not None:
        return integer("threads", threads, 1, _MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_THREADS)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None


_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(after_in_child=lambda: setattr(_limit, "lock", threading.Lock()))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, as long as any thread is inside.

    On small matrices its threads cost more than they give, they go on spinning beside ours, and their number
    changes the rounding.
    """
    with _limit.lock:
        if _limit.users == 0:
            _limit.limiter = _blas().limit(limits=1)
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if _limit.users == 0:
                _limit.limiter.restore_original_limits()


def map_in_threads(
    function: Callable[[Any], Any], items: Iterable[Any], threads: int
) -> Generator[Any, None, None]:
    """``map``, for jobs that are each too small to share out. What has not begun is dropped if the caller stops."""
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    with serial_blas():
        try:
            yield from pool.map(function, items)
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def in_background(job: Callable[[], _Result], threads: int) -> Iterator[Callable[[], _Result]]:
    """Start a job on a second thread, and give what waits for its result. With one thread, that runs the job."""
    if threads == 1:
        yield job
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(job).result
