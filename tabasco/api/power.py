"""What change in the stock the surveys can detect."""

import os
from pathlib import Path
from typing import Any

from tabasco.api.design import Design, as_span, present_of
from tabasco.api.fit import Fit
from tabasco.common.arguments import as_number, as_path, as_whole
from tabasco.common.errors import InputError
from tabasco.fitting.jobs import Workers, as_workers
from tabasco.output.surveying import save_power
from tabasco.report.language import language_named
from tabasco.surveying import power as powering


class Power:
    """This is the chance that surveys will detect a change in the stock, by unit.

    Get one from `tabasco.power`.

    Parameters
    ----------
    found : Answer
        The package's own record of it. Users do not make one.
    question : Question
        That of what was asked.

    Attributes
    ----------
    change : float
        The change that was asked about.
    years : int
        The years within which to detect it.
    units : DataFrame
        A row for each `unit`, and one for `all`.

        - `sites`, `surveys_a_year`: the effort that is planned.
        - `power`: the chance of detecting the change within the years. `present_power` is that without the design.
        - `years_needed`: the years until that chance is 80%, if the stock goes on changing at the same yearly rate. It
          is empty if 30 years are too few.
        - `detectable_change`: about the least change over the years that has a chance of 80%. It is empty if
          none up to a thousandfold has.
        - `trend_se`: the standard error of the yearly change in ln stock.
        - `refit_power`, `refit_power_se`: with refits, the share that detected the change, and its standard error.
    curve : DataFrame
        For each `unit` and each number of `years`: the `change` by then, and the `power`.
    excluded : DataFrame
        The `id` of each site of the design that was left out, and the `reason`.
    warnings : list of str
        What a reader must know about these figures and the fit.

    Examples
    --------
    >>> tabasco.power(default_fit, -0.3, 10)
    <Power to detect -30% within 10 years>
    """

    def __init__(self, found: powering.Answer, question: powering.Question) -> None:
        self.change = question.change
        self.years = question.years
        self.units = found.units
        self.curve = found.curve
        self.excluded = found.excluded
        self.warnings = found.warnings
        self._asked = {"change": question.change, "years": question.years, "with_design": question.sites is not None}
        self._asked |= {"every": question.every, "present": question.goes_on}

    def __repr__(self) -> str:
        return f"<Power to detect {self.change:+.0%} within {self.years} years>"

    def save(self, folder: str | os.PathLike[str], *, language: str = "en") -> None:
        """Write `power.csv`, which holds `units`, and the curve as a table and as a picture.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        language : {"en", "fr"}, default "en"
            The language of the picture.

        Examples
        --------
        >>> tabasco.power(default_fit).save("power")
        >>> pd.read_csv("power/power.csv").columns[:5].tolist()
        ['unit', 'sites', 'surveys_a_year', 'power', 'years_needed']
        """
        save_power(self, as_path(folder, "folder"), language_named(language), self._asked)


def _sites_of(design: Any) -> Any:
    if isinstance(design, Design):
        return design.sites
    if not (isinstance(design, str | os.PathLike) and Path(design).is_dir()):
        return design
    if Path(design, "sites.csv").is_file():
        return Path(design, "sites.csv")
    if Path(design, "summary.json").is_file():
        raise InputError(f"{design} holds results, but no design: it has no sites.csv. Give the folder of a design.")
    return design


def power(
    fit: Fit,
    change: float = -0.3,
    years: int = 10,
    *,
    design: Any = None,
    every: int = 1,
    present: bool = True,
    refits: int = 0,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Power:
    """Give the chance of detecting a change in each unit's stock, within so many years.

    The surveys of the fit's last six years are taken to come round again. A change is detected if the 95% interval of
    the unit's trend leaves out 0, when it is judged on that unit's surveys from now on.

    Parameters
    ----------
    fit : Fit
        One of the default model, or an ensemble that holds one.
    change : float, default -0.3
        The whole change over the years, as a share. So -0.3 is a fall of 30%.
    years : int, default 10
        The years from the first season of surveys to the last.
    design : Design, path, DataFrame or dict, optional
        New sites: a design, the folder that it was saved in, or a table like the `candidates` of `tabasco.design`.
    every : int, default 1
        Each new site is fished once in this many years, and they take turns.
    present : bool, default True
        Whether the present surveys go on beside the design.
    refits : int, default 0
        To check the power, simulate the surveys this many times, and fit the whole model to each.
    seed : int, default 0
        For those simulations.
    workers : Workers or int, optional
        Where the refits run.

    Returns
    -------
    Power

    Examples
    --------
    >>> whole = tabasco.power(default_fit, -0.2, 5, design=design).units.iloc[-1]
    >>> whole.unit, bool(whole.present_power < whole.power)
    ('all', True)
    >>> print(tabasco.power(default_fit, 0).units.power.round(2).iloc[-1])
    0.05
    """
    if not -1 < as_number(change, "change", -float("inf")) <= 10:
        raise InputError("change must be a share above -1 and up to 10. For a fall of 30%, give -0.3.")
    if design is None and not present:
        raise InputError("Without the present surveys, nothing would be fished. Give a design.")
    question = powering.Question(
        float(change), as_span(years), _sites_of(design), as_whole(every, "every", 1), bool(present)
    )
    refits = as_whole(refits, "refits")
    seed = as_whole(seed, "seed")
    pool = as_workers(workers)
    now = present_of(fit)
    found = powering.power(now, question)
    if refits:
        found = powering.checked(now, question, found, refits, seed, pool)
    return Power(found._replace(warnings=found.warnings + fit.warnings), question)
