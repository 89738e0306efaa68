"""From the package's own record of a fit, or from a results folder, to the public class."""

import os

from tabasco.api.ensemble import Ensemble
from tabasco.api.fit import Fit
from tabasco.common.arguments import as_path
from tabasco.output.folder import load_folder
from tabasco.results.ensemble import EnsembleFit
from tabasco.results.fitted import FittedModel


def as_fit(fitted: FittedModel) -> Fit:
    return Ensemble(fitted) if isinstance(fitted, EnsembleFit) else Fit(fitted)


def load(folder: str | os.PathLike[str]) -> Fit:
    """Open a results folder, without the inputs that it was made from.

    Parameters
    ----------
    folder : path
        One that `Fit.save`, `Scenario.save` or the command line wrote.

    Returns
    -------
    Fit
        The fit as it was saved. That of an ensemble is an `Ensemble`.

    Examples
    --------
    >>> fit.save("kept")
    >>> tabasco.load("kept")
    <Fit, converged: gaussian engine, 900 surveys, 1966 reaches>
    """
    return as_fit(load_folder(as_path(folder, "folder")))
