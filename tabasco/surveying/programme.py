"""Tables of the surveys that are planned."""

import numpy as np
import pandas as pd

from tabasco.common.ids import as_text
from tabasco.surveying.present import RECENT_YEARS, Present

PLACE = ["site_id", "reach_id", "position"]
_SAME_SITE_KM = 0.05


def as_surveyed(present: Present, sites: pd.DataFrame, surveys: pd.DataFrame) -> pd.Series:
    """The id that each site has in the surveys, or nothing if it is not one of theirs.

    It is theirs if it is on the same reach, and has the same id or lies within 50 m. The very middle of a reach is
    where a site is put if its place is not known, and so is near nothing.
    """

    def on_reaches(table: pd.DataFrame) -> pd.DataFrame:
        columns = {"id": as_text(table.site_id).array, "position": table.position.array}
        return pd.DataFrame(columns).assign(reach=present.rows_of(table))

    theirs = on_reaches(surveys).drop_duplicates()
    pairs = on_reaches(sites).reset_index(names="row").merge(theirs, on="reach", suffixes=("", "_surveyed"))
    apart_km = (pairs.position - pairs.position_surveyed).abs() * present.reaches.length_km.to_numpy()[pairs.reach]
    is_near = (apart_km <= _SAME_SITE_KM) & (pairs.position != 0.5) & (pairs.position_surveyed != 0.5)
    same = pd.concat([pairs[pairs.id == pairs.id_surveyed], pairs[is_near]]).drop_duplicates("row")
    return same.set_index("row").id_surveyed.reindex(range(len(sites))).set_axis(sites.index)


def visits_to(present: Present, sites: pd.DataFrame) -> pd.DataFrame:
    """A row for each protocol of each site. A present site keeps its id, and the others' are made to differ."""
    ids = as_surveyed(present, sites, present.recent_surveys).fillna("new site " + as_text(sites.site_id))
    sites = sites.assign(site_id=ids)
    first = sites[[*PLACE, "protocol", "area_m2"]]
    second = sites[PLACE].assign(protocol=sites.second_protocol, area_m2=sites.second_area_m2)
    return pd.concat([first, second[second.protocol.notna()]], ignore_index=True)


def joined(*tables: pd.DataFrame) -> pd.DataFrame:
    surveys = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    return surveys.assign(site_id=as_text(surveys.site_id), operation_id=np.arange(len(surveys)))


def planned(
    present: Present, years: int, sites: pd.DataFrame | None = None, every: int = 1, goes_on: bool = True
) -> pd.DataFrame:
    """The surveys of the years 0 to `years`, which are numbered from the fit's last.

    If the present programme `goes_on`, its recent years come round again in turn. Each new site is fished once in
    `every` years, and they take turns. One that the present programme fishes in that year is not fished again.
    """
    recent = present.recent_surveys
    cycle = min(RECENT_YEARS, present.year - present.model.years[0] + 1)
    tables = []
    new = None if sites is None else visits_to(present, sites)
    for time in range(years + 1):
        usual = recent[goes_on & (recent.year == present.year - (-time) % cycle)]
        tables.append(usual.assign(year=present.year + time))
        if new is not None:
            is_its_turn = pd.factorize(new.site_id)[0] % every == time % every
            is_fished = new.site_id.isin(as_text(usual.site_id))
            tables.append(new[is_its_turn & ~is_fished].assign(year=present.year + time))
    return joined(*tables)
