"""The machinery of the manual's site. The pages themselves are in `docs/` and `notebooks/`."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
