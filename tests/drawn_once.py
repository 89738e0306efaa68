"""A report's pictures take most of the time of a save, and many tests save the same fit.

So pictures of the very same tables, in the same language, are drawn once in a run of the tests. Any others are drawn.
"""

import hashlib
import os
import pickle
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from tabasco.report import background


def fingerprint(plots, likeness, language):
    """`likeness` holds all that the plots can see of a fit."""
    digest = hashlib.sha256(repr((plots, language, likeness.network.has_geometry)).encode())
    tables = [pd.DataFrame(table()) for name, table in vars(likeness).items() if name != "network"]
    for table in [likeness.network.reaches, *tables]:
        digest.update(repr(table.dtypes.astype(str).tolist()).encode())
        digest.update(table.to_csv().encode())
    return digest.hexdigest()


@pytest.fixture(scope="session", autouse=True)
def pictures_drawn_once():
    folder, paint = Path(os.environ["TABASCO_CACHE"]), background.paint

    def paint_once(plots, subject, language):
        if not isinstance(subject, SimpleNamespace):
            return paint(plots, subject, language)
        kept = folder / f"pictures-{fingerprint(plots, subject, language)}"
        if not kept.exists():
            staged = kept.with_suffix(f".{os.getpid()}")  # the other worker must not read half of it
            staged.write_bytes(pickle.dumps(paint(plots, subject, language)))
            staged.replace(kept)
        return pickle.loads(kept.read_bytes())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(background, "paint", paint_once)
        yield
