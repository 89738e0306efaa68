"""The errors that tabasco raises on purpose. The command line prints them without a traceback and exits 2."""

import re

_PASSWORD = re.compile(r"""(?i)((?:password|passwd|pwd)\s*=).*|(\w:/{1,2}[^/:@\s]*:)(?!\\)\S*(?=@)""")


class TabascoError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""

    def __init__(self, message: str) -> None:
        """A connection string that was given in place of a name is repeated without its password."""
        super().__init__(_PASSWORD.sub(r"\1\2…", message))


class InputError(TabascoError):
    """A study file, a layer or an argument is wrong."""


class NotConvergedError(InputError):
    """What was asked for cannot start from a fit that did not converge. The command line exits 3."""


class OutputError(TabascoError):
    """Results could not be written. Earlier results are left whole."""
