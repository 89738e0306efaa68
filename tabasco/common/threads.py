"""Use the machine's cores. JAX, NumPy, GDAL and Arrow release the interpreter's lock, so threads are enough."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_state = threading.local()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_of_many() -> Iterator[None]:
    """Mark this thread as one of several that are busy, so that it starts none of its own."""
    before = getattr(_state, "busy", False)
    _state.busy = True
    try:
        yield
    finally:
        _state.busy = before


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    items = list(items)
    if len(items) < 2 or getattr(_state, "busy", False):
        return [function(item) for item in items]

    def call(item: T) -> R:
        with one_of_many():
            return function(item)

    with ThreadPoolExecutor(min(cores(), len(items))) as pool:
        return list(pool.map(call, items))
