"""What commands keep between runs: compiled programs, and the finished parts of long jobs.

Compiled programs are machine code, so they are read only from a folder that no other user can write to, and only on
the kind of processor that made them. A call from Python keeps nothing.
"""

import hashlib
import os
import platform
from contextlib import suppress
from pathlib import Path

import platformdirs

_MOST_BYTES = 500 * 2**20

compiled_folder: Path | None = None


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
    """From now on in this process. The programs used least lately go once there are too many."""
    global compiled_folder
    if compiled_folder := private_folder(f"compiled-{_processor()}"):
        with suppress(OSError):
            total = 0
            for path in sorted(compiled_folder.iterdir(), key=lambda path: -path.stat().st_mtime):
                total += path.stat().st_size
                if total > _MOST_BYTES:
                    path.unlink()
