"""Where to fish next."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from tabasco.api.fit import Fit, fitted_model
from tabasco.common.arguments import as_list, as_number, as_path, as_whole, as_word, described
from tabasco.common.errors import InputError
from tabasco.fitting.jobs import Workers, as_workers
from tabasco.output.surveying import save_design
from tabasco.report.language import language_named
from tabasco.surveying import design as designing
from tabasco.surveying.present import Present

_MOST_YEARS = 100


class Design:
    """A design is a list of new sites, with how far they would narrow each interval.

    Get one from `tabasco.design`. A width is ln(upper / lower) of a 95% interval, which is close to
    (upper − lower) / estimate. For a trend it is close to upper − lower of the yearly change.

    Parameters
    ----------
    found : Designed
        The package's own record of the design. Users do not make one.
    request : Request
        That of what was asked.
    year : int
        The fit's last year.

    Attributes
    ----------
    target : str
        "stock" or "trend".
    sites : GeoDataFrame
        A row for each new site, by `rank`. The first rows are the design for that many sites. It has `site_id`,
        `reach_id`, `position`, `protocol`, `area_m2`, `cost`, `expected_count`, and some columns of its reach. A site
        that calibrates two protocols is also fished by a `second_protocol`, over `second_area_m2`.
    curve : DataFrame
        For each `unit` aimed at, and each number of `sites`: their `cost`, the `width`, and the `random_width` that as
        many random candidates would give.
    units : DataFrame
        For each `unit` and for `all`: its `new_sites`, its `present_width`, and its `width` and `random_width` with all
        the sites. With refits, it also has their mean `refit_width`, and its standard error `refit_width_se`.
    protocols : DataFrame
        Each `protocol` offered, with its `cost`, `min_width_m`, `max_width_m`, and its `area_m2` if one was given.
    reaches : GeoDataFrame
        The `worth` of one site in each reach, for its cost, as a share of the best. It is 0 with no candidate.
    excluded : DataFrame
        The `id` of each candidate that was left out, and the `reason`.
    warnings : list of str
        What a reader must know about the design and the fit.

    Examples
    --------
    >>> design
    <Design: 5 sites, for the stock>
    >>> design.units.columns.tolist()
    ['unit', 'new_sites', 'present_width', 'width', 'random_width']
    """

    def __init__(self, found: designing.Designed, request: designing.Request, year: int) -> None:
        self.target = request.target
        self.sites = found.sites
        self.curve = found.curve
        self.units = found.units
        self.protocols = found.protocols
        self.reaches = found.reaches
        self.excluded = found.excluded
        self.warnings = found.warnings
        self._asked = {"year": year, "target": request.target, "units": request.units, "seed": request.seed}
        self._asked |= {"years": request.years} if request.target == "trend" else {}

    def __repr__(self) -> str:
        return f"<Design: {len(self.sites)} sites, for the {self.target}>"

    def save(self, folder: str | os.PathLike[str], *, language: str = "en") -> None:
        """Write the tables as CSV files, the curve, and the map as a picture and as a QGIS project.

        Parameters
        ----------
        folder : path
            Where to write. It is made if it does not exist.
        language : {"en", "fr"}, default "en"
            The language of the pictures and of the QGIS project.

        Examples
        --------
        >>> design.save("next_sites")
        >>> pd.read_csv("next_sites/sites.csv").columns[:5].tolist()
        ['rank', 'site_id', 'reach_id', 'position', 'protocol']
        """
        save_design(self, as_path(folder, "folder"), language_named(language), self._asked)


def as_span(years: Any) -> int:
    if as_whole(years, "years", 1) > _MOST_YEARS:
        raise InputError(f"years is a number of years, up to {_MOST_YEARS}, and not a date. Give one such as 10.")
    return int(years)


def present_of(fit: Any) -> Present:
    if not isinstance(fit, Fit):
        raise InputError(f"A Fit is needed, and not {described(fit)}. Get one from Study.fit or tabasco.load.")
    return Present(fitted_model(fit))


def design(
    fit: Fit,
    sites: int | None = None,
    *,
    budget: float | None = None,
    target: str = "stock",
    units: str | Iterable[str] = "all",
    years: int = 10,
    candidates: Any = None,
    protocols: Any = None,
    calibrate: bool = True,
    refits: int = 0,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Design:
    """Choose the new sites, and their protocols, that most narrow the interval of a stock or of a trend.

    Sites are added one at a time. Each is the one that gains most for its cost, given those before it.

    Parameters
    ----------
    fit : Fit
        One of the default model, or an ensemble that holds one.
    sites : int, optional
        How many to choose. Give this, a `budget`, or both.
    budget : float, optional
        The most that they may cost together.
    target : {"stock", "trend"}, default "stock"
        For the stock of the fit's last year, each new site is fished once. For the trend of the years to come, each is
        fished every year, beside the present surveys.
    units : str or list of str, default "all"
        Whose interval to narrow: that of "all" the rivers together, of the units named, or of "each" unit. With
        several, the sum of their squared widths is made small.
    years : int, default 10
        The span of the trend.
    candidates : path, DataFrame or dict, optional
        The places that can be fished, as a `reach_id` or as coordinates. A row may also have a `site_id`, a `protocol`,
        an `area_m2` and a `cost`, which multiplies its protocol's. A dict takes the keys `source`, `layer`, `query`,
        `columns`, `crs` and `max_snap_m`. By default, the middle of every reach. Sites that are already surveyed are
        left out.
    protocols : list or dict, optional
        Those that may be used. A dict gives each one's cost, or a dict of its `cost`, `area_m2`, `min_width_m` and
        `max_width_m`. By default, those in recent use each cost 1, and keep to their usual widths and areas.
    calibrate : bool, default True
        Whether a site may be fished by two protocols, at the cost of both, to tell how their catches compare.
    refits : int, default 0
        To check the widths, simulate the new surveys this many times, and fit the whole model to each.
    seed : int, default 0
        For those simulations and for the random sites. The design does not depend on it.
    workers : Workers or int, optional
        Where the refits run.

    Returns
    -------
    Design

    Examples
    --------
    >>> found = tabasco.design(default_fit, budget=10, protocols={"complete": 2.5})
    >>> found.curve.cost.tolist()
    [0.0, 2.5, 5.0, 7.5, 10.0]
    >>> found.curve.width.is_monotonic_decreasing
    True
    """
    if sites is None and budget is None:
        raise InputError("Give the number of new sites, or a budget.")
    if as_word(target, "target") not in ("stock", "trend"):
        raise InputError('target must be "stock" or "trend".')
    request = designing.Request(
        sites=np.inf if sites is None else as_whole(sites, "The number of sites", 1),
        budget=np.inf if budget is None else as_number(budget, "budget"),
        target=target,
        units=[str(name) for name in as_list(units)],
        years=as_span(years),
        candidates=candidates,
        protocols=protocols,
        calibrate=bool(calibrate),
        seed=as_whole(seed, "seed"),
    )
    refits = as_whole(refits, "refits")
    pool = as_workers(workers)
    present = present_of(fit)
    found = designing.design(present, request)
    if refits:
        found = designing.checked(present, request, found, refits, pool)
    return Design(found._replace(warnings=found.warnings + fit.warnings), request, present.year)
