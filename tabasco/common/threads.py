"""Use the machine's cores. JAX, NumPy, GDAL and Arrow release the interpreter's lock, so threads are enough."""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, nullcontext
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_state = threading.local()


class _Unlocked(cached_property):
    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))


if TYPE_CHECKING:
    from functools import cached_property as computed_once
else:
    computed_once = _Unlocked
    """A `cached_property` with no lock. That of Python 3.11 lets one thread at a time work, over all instances."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_one_of_many() -> bool:
    return hasattr(_state, "unwanted")


@contextmanager
def one_of_many(unwanted: threading.Event | None = None) -> Iterator[None]:
    """Mark this thread as one of several that are busy, so that it starts none of its own."""
    _state.unwanted = unwanted or threading.Event()
    try:
        yield
    finally:
        del _state.unwanted


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  SciPy has a library of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def plain_algebra() -> Iterator[None]:
    """Keep linear algebra to one thread. Its others spin while they wait, and a sum split up rounds differently."""
    with nullcontext() if is_one_of_many() else _libraries().limit(limits=1, user_api="blas"):
        yield


def stop_if_unwanted() -> None:
    """Long loops call this, because Ctrl-C reaches only the main thread."""
    if is_one_of_many() and _state.unwanted.is_set():
        raise CancelledError


def as_they_finish(function: Callable[[T], R], items: Sequence[T], count: int | None = None) -> Generator[tuple[T, R]]:
    """Each item with its result, from `count` threads. If one fails, or the caller stops, the others stop too."""
    if len(items) < 2 or is_one_of_many() or (count is None and cores() == 1):
        for item in items:
            stop_if_unwanted()
            yield item, function(item)
        return
    unwanted = threading.Event()

    def call(item: T) -> R:
        with one_of_many(unwanted):
            return function(item)

    pool = ThreadPoolExecutor(count or cores())
    with plain_algebra():
        try:
            futures = {pool.submit(call, item): item for item in items}
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        finally:
            unwanted.set()
            pool.shutdown(cancel_futures=True)


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    items = list(items)
    with closing(as_they_finish(lambda k: function(items[k]), range(len(items)))) as finished:
        found = dict(finished)
    return [found[k] for k in range(len(items))]
