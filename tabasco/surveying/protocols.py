"""The ways in which each candidate could be fished: by which protocols, over what area, and at what cost."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from tabasco.common.arguments import as_list, as_plain
from tabasco.common.errors import InputError
from tabasco.common.settings import Section, suggestion
from tabasco.inputs.record import left_out
from tabasco.surveying.greedy import Options
from tabasco.surveying.present import Present

_IN_USE = 0.05  # of the recent surveys
_USUAL_WIDTHS = 0.25, 0.95
"""Quantiles over a protocol's sites. The first is high, because sites of large rivers are often snapped to brooks."""

_Positive = Annotated[float, Field(gt=0)]


class _Keys(Section):
    cost: _Positive = 1.0
    area_m2: _Positive | None = None
    min_width_m: Annotated[float, Field(ge=0)] | None = None
    max_width_m: _Positive | None = None


def _stated(present: Present, given: Any) -> dict[str, _Keys]:
    """By default: the reference protocol, and those of a twentieth of the recent surveys or more."""
    catch = present.model.catch
    if given is None:
        shares = present.recent_surveys.protocol.value_counts(normalize=True)
        given = [catch.reference, *shares.index[shares >= _IN_USE]]
    given = as_plain(given) if isinstance(given, Mapping) else {name: {} for name in as_list(given)}
    if not given:
        raise InputError("protocols is empty. Name one or more, or leave it out.")
    found = {}
    for name, keys in given.items():
        known = catch.known(pd.Series([str(name)])).iloc[0]
        if pd.isna(known):
            hint = suggestion(str(name), [catch.reference, *catch.others])
            raise InputError(
                f"protocols: no survey has the protocol '{name}', so its catches cannot be foreseen. {hint}"
            )
        found[known] = _Keys.parse({"cost": keys} if isinstance(keys, Real) else keys, f"The protocol '{name}'")
    return found


def _widths_of(present: Present, protocol: str) -> tuple[np.ndarray, np.ndarray]:
    """The width and the area of the latest survey by this protocol at each site."""
    surveys = present.model.surveys
    own = surveys[surveys.protocol == protocol].sort_values("year").drop_duplicates("site_id", keep="last")
    return present.reaches.width_m.to_numpy()[present.rows_of(own)], own.area_m2.to_numpy(float)


def offered(present: Present, given: Any) -> pd.DataFrame:
    """A row for each protocol, with the reference one first.

    Each serves the widths at which it is usually used. The ranges are stretched to leave no gap, from the narrowest
    brook to the widest river that the widest-going protocol has fished.
    """
    stated = _stated(present, given)
    widths = {name: _widths_of(present, name)[0] for name in stated}
    usual = pd.DataFrame({name: np.quantile(own, _USUAL_WIDTHS) for name, own in widths.items()}, ["least", "most"]).T
    widest_going = usual.most.sort_values(kind="stable").index[-1]
    usual.loc[widest_going, "most"] = widths[widest_going].max()
    usual["most"] = [keys.max_width_m or max(usual.most[name], keys.min_width_m or 0) for name, keys in stated.items()]
    usual = usual.sort_values("most", kind="stable")
    usual["least"] = np.minimum(usual.least, usual.most.shift(fill_value=0))
    rows = []
    for name in sorted(stated, key=lambda name: name != present.model.catch.reference):
        keys = stated[name]
        most = usual.most[name]
        least = usual.least[name] if keys.min_width_m is None else keys.min_width_m
        if least > most:
            raise InputError(f"The protocol '{name}': min_width_m is above max_width_m. Swap them.")
        rows.append((name, keys.cost, least, most, keys.area_m2 or np.nan))
    return pd.DataFrame(rows, columns=["protocol", "cost", "min_width_m", "max_width_m", "area_m2"])


def usual_areas(present: Present, protocol: str, width_m: np.ndarray) -> np.ndarray:
    """The median area of that protocol's surveys in rivers of like width. A class of width holds 20 sites or more."""
    widths, areas = _widths_of(present, protocol)
    classes = np.array_split(np.argsort(widths, kind="stable"), np.clip(len(widths) // 20, 1, 8))
    middles = [np.median(widths[members]) for members in classes]
    return np.interp(width_m, middles, [np.median(areas[members]) for members in classes]).round().clip(min=1)


def completed(present: Present, sites: pd.DataFrame, protocols: pd.DataFrame) -> pd.DataFrame:
    """A row for each site and each protocol that could fish it, with its `candidate` row, its area and its cost.

    A site's own protocol holds at any width. Its own cost multiplies the protocol's.
    """
    reach = present.rows_of(sites)
    width = present.reaches.width_m.to_numpy()[reach]
    sites = sites[["reach_id", "position", "protocol", "area_m2", "cost"]].assign(candidate=np.arange(len(sites)))
    others = sorted(set(sites.protocol.dropna()) - set(protocols.protocol))
    only_if_named = pd.DataFrame({"protocol": others, "cost": 1.0})
    tables = []
    for each in pd.concat([protocols, only_if_named] if others else [protocols]).itertuples():
        suits = (width >= each.min_width_m) & (width <= each.max_width_m)
        can = np.where(sites.protocol.isna(), suits, sites.protocol == each.protocol)
        own = sites[can]
        area = own.area_m2.fillna(each.area_m2).to_numpy(float)
        area = np.where(np.isnan(area), usual_areas(present, each.protocol, width[can]), area)
        tables.append(own.assign(protocol=each.protocol, area_m2=area, cost=own.cost.fillna(1) * each.cost))
    return pd.concat(tables, ignore_index=True).assign(year=present.year)


def check_priced(sites: pd.DataFrame, protocols: pd.DataFrame) -> None:
    """A protocol that only a candidate names costs 1, which means nothing beside costs in money or days."""
    unpriced = sites[sites.protocol.notna() & ~sites.protocol.isin(protocols.protocol)]
    if len(unpriced) and (protocols.cost != 1).any():
        site = unpriced.iloc[0]
        raise InputError(
            f"The candidate {site.site_id} is to be fished by '{site.protocol}', whose cost is not given. "
            "Add it to the protocols."
        )


def options_of(visits: pd.DataFrame, calibrate: bool) -> Options:
    """Each visit alone; and to `calibrate`, each pair of visits to one candidate."""
    numbered = visits[["candidate", "cost"]].assign(visit=np.arange(len(visits)))
    pairs = (numbered if calibrate else numbered.iloc[:0]).merge(numbered, on="candidate").query("visit_x < visit_y")
    return Options(
        np.concatenate([numbered.candidate, pairs.candidate]),
        np.concatenate([numbered.visit, pairs.visit_x]),
        np.concatenate([np.full(len(numbered), -1), pairs.visit_y]),
        np.concatenate([numbered.cost, pairs.cost_x + pairs.cost_y]),
    )


def unsuited(sites: pd.DataFrame, visits: pd.DataFrame, what: str) -> pd.DataFrame:
    """The account of the sites that got no visit."""
    ids = sites.site_id[~np.isin(np.arange(len(sites)), visits.candidate)]
    return left_out(what, ids, "its river suits no protocol")
