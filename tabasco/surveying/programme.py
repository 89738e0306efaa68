"""Tables of the surveys that are planned."""

import numpy as np
import pandas as pd

from tabasco.common.ids import as_text
from tabasco.surveying.present import RECENT_YEARS, Present

PLACE = ["site_id", "reach_id", "position"]


def visits_to(sites: pd.DataFrame) -> pd.DataFrame:
    """A row for each protocol of each new site. Their ids are made to differ from those of the present sites."""
    first = sites[[*PLACE, "protocol", "area_m2"]]
    second = sites[PLACE].assign(protocol=sites.second_protocol, area_m2=sites.second_area_m2)
    visits = pd.concat([first, second[second.protocol.notna()]], ignore_index=True)
    return visits.assign(site_id="new site " + as_text(visits.site_id))


def joined(*tables: pd.DataFrame) -> pd.DataFrame:
    surveys = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    return surveys.assign(site_id=as_text(surveys.site_id), operation_id=np.arange(len(surveys)))


def planned(
    present: Present, years: int, sites: pd.DataFrame | None = None, every: int = 1, goes_on: bool = True
) -> pd.DataFrame:
    """The surveys of the years 0 to `years`, which are numbered from the fit's last.

    If the present programme `goes_on`, its recent years come round again in turn. Each new site is fished once in
    `every` years, and they take turns.
    """
    recent = present.recent_surveys
    cycle = min(RECENT_YEARS, present.year - present.model.years[0] + 1)
    tables = [recent.iloc[:0]]
    new = None if sites is None else visits_to(sites)
    for time in range(years + 1):
        if goes_on:
            like = present.year - (-time) % cycle
            tables.append(recent[recent.year == like].assign(year=present.year + time))
        if new is not None:
            is_its_turn = pd.factorize(new.site_id)[0] % every == time % every
            tables.append(new[is_its_turn].assign(year=present.year + time))
    return joined(*tables)
