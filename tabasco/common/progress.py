"""Tell how a long loop is getting on, without a line for every turn of a short one."""

import logging
import time
from typing import Any

from tabasco.common.threads import is_one_of_many

_QUIET_S = 3.0
_last = [0.0]


def progress(log: logging.Logger, message: str, *values: Any) -> None:
    """One of many tasks says nothing, because its job counts them."""
    if not is_one_of_many() and time.monotonic() - _last[0] > _QUIET_S:
        _last[0] = time.monotonic()
        log.info(message, *values)
