"""Annexes 10 and 11 of ICES's data call for eels: biomass and mortality, by indicator, year and unit.

What is not known has no value and the code NC, because ICES reads a 0 as a true zero.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tabasco.common.digits import three_digits
from tabasco.common.errors import InputError
from tabasco.common.ids import list_a_few
from tabasco.common.settings import suggestion
from tabasco.management.gaps import ROUNDING, lacking
from tabasco.management.settings import Ices

_COLUMNS = ["eel_typ_name", "eel_year", "eel_value", "eel_missvaluequal", "eel_emu_nameshort", "eel_cou_code"]
_HABITATS = {"F": "fresh", "T": "transitional", "C": "coastal", "MO": "open_sea"}
_UNIT_CODE = re.compile(r"([A-Z]{2})_")
_ON_THE_WAY_DOWN = frozenset({"silver eel fishing", "turbines"})


class _Indicator(NamedTuple):
    column: str | None
    """Of the escapement table. None for what the model does not estimate."""
    mentions: frozenset[str] = frozenset()
    """The gaps that do not make it unknown, and that its comment tells of."""


_BIOMASS = {
    "bbest_kg": _Indicator("bbest_kg", frozenset({"stocking"})),
    "bcurrent_kg": _Indicator("bcurrent_kg", _ON_THE_WAY_DOWN),
    "b_current_without_stocking_kg": _Indicator("bcurrent_without_stocking_kg", _ON_THE_WAY_DOWN),
}
_MORTALITY = {
    "suma": _Indicator("sum_a"),
    "sumf": _Indicator("sum_f"),
    "sumh": _Indicator("sum_h"),
    "sumf_com": _Indicator("sum_f_commercial"),
    "sumf_rec": _Indicator("sum_f_recreational"),
    "sumh_hydro": _Indicator("sum_h_turbines"),
    "sumh_habitat": _Indicator("sum_h_obstacles"),
    "sumh_release": _Indicator(None),
    "sumh_other": _Indicator(None),
}


def _entry(row: pd.Series, indicator: _Indicator) -> tuple[float, str]:
    """The value, and a comment."""
    if indicator.column is None:
        return np.nan, "Not estimated."
    value = max(row[indicator.column], 0.0)  # rounding may leave a rate just below 0
    if row.contradicted and not np.isfinite(value):
        return np.nan, "The landings or releases exceed the eels that the model has."
    judged_by = "sum_a" if indicator.column.startswith(("sum_a", "sum_h")) else "bcurrent_kg"
    if np.isfinite(value) and ("bbest_kg" if indicator.column == "bbest_kg" else judged_by) in row.undetermined:
        return np.nan, "The surveys do not determine it."
    if missing := lacking(indicator.column, row.not_given):
        least = f" Without that it is at least {three_digits(value)}." if value > ROUNDING else ""
        return np.nan, f"Not given: {', '.join(missing)}.{least}"
    if not np.isfinite(value):
        return np.nan, "Not given apart."
    notes = []
    lower, upper = (row.get(f"{indicator.column}_{end}", np.nan) for end in ("lower", "upper"))
    if lower < upper:
        notes.append(f"95% interval {three_digits(lower)} to {three_digits(upper)}.")
    if left_out := sorted(indicator.mentions.intersection(row.not_given.split("; "))):
        notes.append(f"It takes no account of {', '.join(left_out)}.")
    if indicator.column in ("sum_f", "sum_a") and np.isfinite(row.sum_f_commercial) != np.isfinite(
        row.sum_f_recreational
    ):
        notes.append(f"It has no {'commercial' if np.isnan(row.sum_f_commercial) else 'recreational'} landings.")
    return value, " ".join(notes)


def country_of(units: list[str], settings: Ices) -> str | None:
    """As given, or else the two letters that begin the name of every unit, as in FR_Loir."""
    prefixes = {found[1] if (found := _UNIT_CODE.match(unit)) else None for unit in units}
    return settings.country or (prefixes.pop() if len(prefixes) == 1 else None)


def _coverage(settings: Ices, units: list[str]) -> dict[str, list[Any]]:
    """By unit: the percentage of each habitat."""
    for key in _HABITATS.values():
        if isinstance(given := getattr(settings, key), dict) and (missing := [u for u in units if u not in given]):
            raise InputError(
                f"[ices] {key} has no value for the unit {list_a_few(missing)}. {suggestion(missing[0], given)}"
            )
    stated = [getattr(settings, key) for key in _HABITATS.values()]
    return {unit: [each[unit] if isinstance(each, dict) else each for each in stated] for unit in units}


def annexes(
    table: pd.DataFrame, settings: Ices, b0_table: pd.DataFrame | None, placeholders: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`table` is the escapement by unit. `b0_table` is the same for the years that stand for B0, if any do."""
    table = table[table.unit != "all"]
    units = table.unit.unique().tolist()
    country = country_of(units, settings)
    coverage = _coverage(settings, units)

    def line(name: str, year: int, unit: str, value: float, comment: str) -> list[Any]:
        is_known = np.isfinite(value)
        covered = coverage[unit] if is_known else ["NP"] * len(_HABITATS)
        return [name, year, value, None if is_known else "NC", unit, country, *covered, comment or None]

    def lines(indicators: dict[str, _Indicator]) -> Iterator[list[Any]]:
        for name, indicator in indicators.items():
            for _, row in table.sort_values(["unit", "year"]).iterrows():
                value, comment = _entry(row, indicator)
                if placeholders and value > 0:
                    comment = f"{comment} This assessment has placeholders for {', '.join(placeholders)}.".strip()
                yield line(name, row.year, row.unit, value, comment)

    def b0_line(unit: str) -> list[Any]:
        value = table.b0_kg[table.unit == unit].iloc[0]
        if b0_table is None:
            return line("b0_kg", 0, unit, value, "" if np.isfinite(value) else "Not given.")
        period = b0_table[b0_table.unit == unit]
        of_years = [_entry(row, _BIOMASS["bbest_kg"])[0] for _, row in period.iterrows()]
        unknown = "" if np.isfinite(of_years).all() else ", which is not known"
        comment = f"The mean Bbest of {period.year.min()} to {period.year.max()}{unknown}."
        return line("b0_kg", 0, unit, float(np.mean(of_years)), comment)

    def annex(rows: list[list[Any]], prefix: str) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=[*_COLUMNS, *(f"{prefix}_perc_{code}" for code in _HABITATS), "eel_comment"])

    return annex([*map(b0_line, units), *lines(_BIOMASS)], "biom"), annex(list(lines(_MORTALITY)), "mort")


def annex_warnings(biomass: pd.DataFrame, mortality: pd.DataFrame, settings: Ices) -> list[str]:
    found = []
    both = pd.concat([biomass, mortality])
    estimated = both[both.eel_comment != "Not estimated."]
    if len(names := estimated.eel_typ_name[estimated.eel_value.isna()].unique()):
        found.append(f"The annexes have the code NC for some of {', '.join(names)}. Each comment says what is missing.")
    if odd := [unit for unit in both.eel_emu_nameshort.unique() if not _UNIT_CODE.match(unit)]:
        found.append(f"The unit {list_a_few(odd)} is no code of ICES's, such as FR_Loir. Rename it in the reaches.")
    if both.eel_cou_code.isna().any():
        found.append('The annexes have no country, which ICES needs. Add country = "FR", or your own code, to [ices].')
    if "fresh" not in settings.model_fields_set:
        found.append(
            "The annexes say that the figures cover 100% of the fresh water, and no other. If the study lacks some "
            "rivers or lakes, give the true percentage as fresh in [ices]."
        )
    return found
