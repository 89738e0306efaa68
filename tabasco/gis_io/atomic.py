"""Replace a set of files in a folder all together or not at all, and touch nothing else there.

New files are written to a hidden folder, then swapped in by renames. One file, the marker, leaves first and arrives
last, so a folder that has its marker is always whole. If the process dies within the renames, `restore` undoes them.
"""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pyogrio.errors import DataLayerError, DataSourceError

from tabasco.common.errors import OutputError

_STAGED = ".tabasco-new"
_PREVIOUS = ".tabasco-previous"


def _files(folder: Path) -> list[Path]:
    return [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]


def _move(name: Path, source: Path, target: Path) -> None:
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).replace(target / name)


def restore(folder: Path, marker: str) -> None:
    """Put the earlier files back, if a swap was cut short."""
    previous = folder / _PREVIOUS
    if (previous / marker).exists() and not (folder / marker).exists():
        for name in sorted(_files(previous), key=lambda name: name == Path(marker)):
            _move(name, previous, folder)


def _is_ours(folder: Path, marker: str, kind: str) -> bool:
    with suppress(OSError, ValueError, TypeError, AttributeError):
        found = json.loads((folder / marker).read_text(encoding="utf-8"))
        return "format_version" in found and found.get("kind", "fit") == kind
    return (folder / _PREVIOUS).is_dir()  # a first swap was cut short


@contextmanager
def replacing(folder: Path, marker: str, outdated: Sequence[str] = (), kind: str = "fit") -> Iterator[Path]:
    """Give a folder to write in, whose files go into `folder` if all ends well.

    Earlier files named in `outdated` go even if nothing takes their place. Results of another `kind` are not ours.
    """
    staged = folder / _STAGED
    previous = folder / _PREVIOUS
    try:
        restore(folder, marker)
        ours = _is_ours(folder, marker, kind)
        shutil.rmtree(staged, ignore_errors=True)
        staged.mkdir(parents=True)
        yield staged
        names = sorted(_files(staged), key=lambda name: name == Path(marker))
        # A journal that an open GeoPackage left would be applied to the new one.
        journals = [
            Path(f"{name}-{end}") for name in names if name.suffix == ".gpkg" for end in ("wal", "shm", "journal")
        ]
        going = dict.fromkeys([*names[::-1], *journals, *map(Path, outdated if ours else ())])
        old = [name for name in going if (folder / name).exists()]
        if old and not ours:
            raise OutputError(
                f"{folder} holds a {old[0]} that is not from an earlier run of this kind. "
                "Choose another folder, or move it."
            )
        shutil.rmtree(previous, ignore_errors=True)
        previous.mkdir()
        try:
            for name in old:
                _move(name, folder, previous)
            for name in names:
                _move(name, staged, folder)
        finally:
            restore(folder, marker)
        shutil.rmtree(previous, ignore_errors=True)
    except (OSError, DataSourceError, DataLayerError) as error:
        raise OutputError(
            f"The results could not be written to {folder} ({error}). Any earlier ones are kept. "
            "Close programs that have them open, and check the free space and your rights there."
        ) from None
    finally:
        shutil.rmtree(staged, ignore_errors=True)
