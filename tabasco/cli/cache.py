"""What commands keep between runs: compiled programs, and the finished parts of long jobs.

Compiled programs are machine code, so they are read only from a folder that no other user can write to, and only on
the kind of processor that made them. A library call never comes here: it leaves JAX's settings alone.
"""

import hashlib
import os
import platform
from contextlib import suppress
from pathlib import Path

import platformdirs

_MOST_BYTES = 500 * 2**20


def private_folder(name: str) -> Path | None:
    """None if the cache is switched off, cannot be written, or is open to others."""
    root = os.environ.get("TABASCO_CACHE") or platformdirs.user_cache_dir("tabasco")
    if root == "off":
        return None
    with suppress(OSError):
        folders = [Path(root), Path(root, name)]
        for folder in folders:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        states = [folder.stat() for folder in folders] if os.name == "posix" else []
        if os.access(folders[1], os.W_OK) and all(s.st_uid == os.getuid() and not s.st_mode & 0o022 for s in states):
            return folders[1]
    return None


def _processor() -> str:
    described = platform.machine() + platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        described = next(line for line in lines if line.startswith(("flags", "Features")))
    return hashlib.sha256(described.encode()).hexdigest()[:12]


def keep_compilations() -> None:
    """Call this before JAX is imported. A cache that the user gave JAX is left as it is."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := private_folder(f"compiled-{_processor()}")):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
        with suppress(OSError):
            total = 0
            for path in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime):
                total += path.stat().st_size
                if total > _MOST_BYTES:
                    path.unlink()
