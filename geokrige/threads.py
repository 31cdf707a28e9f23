"""Work on all cores, with results that do not depend on how many there are."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  The controller only sees libraries that are loaded.
from threadpoolctl import ThreadpoolController

from geokrige.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


class ForkSafeLock:
    """A lock that is free in a forked child, where the thread that held it does not exist."""

    def __init__(self) -> None:
        self._reset()
        in_forked_child(self._reset)

    def _reset(self) -> None:
        """Start again with a lock that nobody holds."""
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def in_forked_child(callback: Callable[[], None]) -> None:
    """Have a function called in each forked child, on the systems that can fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=callback)


_lock = ForkSafeLock()  # guards the next two
_serial_blocks: dict[object, int] = {}  # the thread of each block that is holding BLAS to one thread
_restore: list[Callable[[], None]] = []  # what undoes that, while it lasts
_confined = ContextVar("confined", default=False)  # whether the other cores have work of their own


def thread_count() -> int:
    """Return the number in ``GEOKRIGE_THREADS``, or else that of the cores that this process may use."""
    text = os.environ.get("GEOKRIGE_THREADS", "").strip()
    if text:
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"GEOKRIGE_THREADS must be a whole number of at least 1, not {text!r}.")
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controllers() -> tuple[ThreadpoolController, ThreadpoolController]:
    """Return a controller of the BLAS libraries with one pool for the process, and one of the others.

    The others are limited thread by thread.
    """
    blas = ThreadpoolController().select(user_api="blas")
    per_thread = [info["filepath"] for info in blas.info() if info.get("threading_layer") != "pthreads"]
    return blas.select(threading_layer="pthreads"), blas.select(filepath=per_thread)


def _in_short_lived_thread(function: Callable[[], Result]) -> Result:
    """Call a function in a thread that ends with it, and return its result.

    threadpoolctl obeys only the first thread that sets a shared pool, for as long as that thread lives.
    """
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its own threads fight ours, and change the rounding."""
    shared, per_thread = _controllers()
    block = object()
    with _lock:
        if not _restore:
            limiter = _in_short_lived_thread(lambda: shared.limit(limits=1))
            _restore.append(limiter.restore_original_limits)
        _serial_blocks[block] = threading.get_ident()
    try:
        with per_thread.limit(limits=1) if per_thread.lib_controllers else nullcontext():
            yield
    finally:
        with _lock:
            _serial_blocks.pop(block, None)
            _release_blas()


def _release_blas() -> None:
    """Give BLAS its threads back, if no block needs it serial any more."""
    if _restore and not _serial_blocks:
        _in_short_lived_thread(_restore[0])
        _restore.clear()


def _forget_other_threads() -> None:
    """Close the blocks of the threads that did not come along in a fork."""
    for block, thread in list(_serial_blocks.items()):
        if thread != threading.get_ident():
            del _serial_blocks[block]
    _release_blas()


in_forked_child(_forget_other_threads)


def stream(function: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
    """Map in order on all cores, holding only a few results at a time."""
    items = list(items)
    workers = 1 if _confined.get() else thread_count()
    with serial_blas():
        if workers == 1 or len(items) < 2:
            yield from map(function, items)
            return
        pool = ThreadPoolExecutor(workers)
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(serial_blas()(function), item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def stream_jobs(function: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
    """Map like `stream`, for jobs that would each use all cores and read the caller's context variables.

    If there are enough to go round, each keeps to one thread. Otherwise they take turns.
    """
    items = list(items)
    context = copy_context()

    def confined(item: Item) -> Result:
        _confined.set(True)
        return function(item)

    if len(items) < max(thread_count(), 2):
        with serial_blas():
            yield from map(function, items)
    else:
        yield from stream(lambda item: context.copy().run(confined, item), items)


def each(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in order on all cores."""
    return list(stream(function, items))


def slices(count: int, step: int) -> list[slice]:
    """Cut ``range(count)`` into runs of at most `step`."""
    step = max(step, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
