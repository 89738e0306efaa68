"""Compiled programs, kept in a folder between runs.

JAX's own cache finds a program only after tracing it again. This one skips that too, and a later national run is a
fifth quicker for it. `benchmarks/shortcuts.py` measures that: if the gap closes, use JAX's and delete this file.
"""

import functools
import hashlib
import os
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from tabasco.common.threads import cores

_loaded: dict[str, Any] = {}
_locks: dict[str, threading.Lock] = {}


@functools.cache
def _origin() -> str:
    """Everything but its arguments that a program depends on: this package's code, the compiler and its settings."""
    settings = sorted((key, value) for key, value in os.environ.items() if key.startswith(("JAX_", "XLA_")))
    digest = hashlib.sha256(
        repr((jax.__version__, jaxlib.__version__, np.__version__, jax.devices(), cores(), settings)).encode()
    )
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def program(folder: Path, function: Callable[..., Any], static: Any, arguments: tuple[Any, ...]) -> Any:
    """`function` compiled for `static` and for the shapes of `arguments`. A damaged file is compiled anew."""
    leaves, structure = jax.tree.flatten(arguments)
    named = [getattr(each, "__module__", "") + getattr(each, "__qualname__", repr(each)) for each in (function, static)]
    arrays = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves]
    key = repr((_origin(), named, str(structure), [(array.shape, array.dtype.str) for array in arrays]))
    with _locks.setdefault(key, threading.Lock()):
        if key not in _loaded:
            path = folder / hashlib.sha256(key.encode()).hexdigest()
            _loaded[key] = _read(path) or _written(
                jax.jit(functools.partial(function, static)).lower(*arguments).compile(), path
            )
    return _loaded[key]


def _read(path: Path) -> Any:
    with suppress(OSError, RuntimeError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            path.touch()
            return serialize_executable.deserialize_and_load(*pickle.loads(content[32:]))
    return None


def _written(compiled: Any, path: Path) -> Any:
    with suppress(OSError, RuntimeError, ValueError):
        content = pickle.dumps(serialize_executable.serialize(compiled))
        staged = path.with_suffix(f".{os.getpid()}")
        staged.write_bytes(hashlib.sha256(content).digest() + content)
        staged.replace(path)
    return compiled
