"""What a check finds."""

from typing import NamedTuple


class Verdict(NamedTuple):
    finding: str
    advice: str = ""
    """Empty if the check passed."""
