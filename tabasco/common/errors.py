"""The errors that tabasco raises on purpose. The command line prints them without a traceback and exits 2."""


class TabascoError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""


class InputError(TabascoError):
    """A study file, a layer or an argument is wrong."""


class NotConvergedError(InputError):
    """What was asked for cannot start from a fit that did not converge. The command line exits 3."""


class OutputError(TabascoError):
    """Results could not be written. Earlier results are left whole."""
