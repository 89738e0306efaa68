"""Read the smolts and adults of each cohort, and the lengths measured on their scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.gis_io.tables import Table
from tabasco.inputs.catches import fish
from tabasco.inputs.salmon import cells

STAGES = ("smolt", "1SW", "2SW")
SAMPLES = ("smolt mark of smolts", "smolt mark of adults", "summer mark of 1SW", "summer mark of 2SW")
FEWEST_SCALES = 5
"""With fewer, a cohort's own scales do not tell their mean and spread."""

_ADULTS = {"1sw": "1SW", "1hm": "1SW", "grilse": "1SW", "2sw": "2SW", "2hm": "2SW", "msw": "2SW"}
_STAGES = {"smolt": "smolt", "smolts": "smolt"} | _ADULTS
_FEWEST_COHORTS = 3
_MOST_TIMES_USUAL = 4
_ZERO_LOG_SD = 1.0


@dataclass(frozen=True)
class MarineSeries:
    """Arrays are by cohort and stage."""

    cohorts: np.ndarray
    abundance: np.ndarray
    """NaN where it is unknown."""
    log_sd: np.ndarray
    females: np.ndarray
    sexed: np.ndarray
    scales: pd.DataFrame
    """A row for each scale: its `length_mm`, and the places of its `cohort` and of its `sample` among `SAMPLES`."""
    notes: list[str]

    @property
    def adults_sexed(self) -> bool:
        return bool(self.sexed[:, 1:].any())


def read_marine(abundance: Any, scales: Any, years: cells.Years) -> MarineSeries:
    notes: list[str] = []
    count_table, counts = _read_abundance(abundance, notes)
    counts = cells.within(count_table, counts, years, notes)
    scale_table, lengths = _read_scales(scales, notes)
    lengths = cells.within(scale_table, lengths, years, notes)
    cohorts = np.union1d(counts.year, lengths.year)

    def by_stage(name: str) -> np.ndarray:
        wide = counts.pivot(index="year", columns="stage", values=name)
        return wide.reindex(index=cohorts, columns=STAGES).to_numpy(float)

    series = MarineSeries(
        cohorts=cohorts,
        abundance=by_stage("mean"),
        log_sd=np.nan_to_num(by_stage("log_sd"), nan=_ZERO_LOG_SD),
        females=np.nan_to_num(by_stage("females")),
        sexed=np.nan_to_num(by_stage("sexed")),
        scales=lengths.assign(cohort=np.searchsorted(cohorts, lengths.year))[["cohort", "sample", "length_mm"]],
        notes=notes,
    )
    _require_enough(series, count_table, scale_table)
    return series


def _read_abundance(source: Any, notes: list[str]) -> tuple[Table, pd.DataFrame]:
    known = {"cohort": (), "stage": (), "mean": ("abundance",), "females": (), "males": ()} | cells.ESTIMATE_COLUMNS
    table = cells.open_table(source, "abundance", known, "cohort", "stage", "mean")
    rows = pd.DataFrame({"cohort": cells.years_of(table, "cohort"), "stage": cells.choice_of(table, "stage", _STAGES)})
    cells.refuse_repeats(table, rows)
    mean, sd = cells.estimates_of(table, "mean")
    is_smolt = rows.stage == "smolt"
    table.refuse(is_smolt & (mean == 0), "mean", "is no number of smolts. Correct it, or leave it empty.")
    smolts = mean.where(is_smolt).groupby(rows.cohort).transform("max")
    adults = mean.where(~is_smolt).groupby(rows.cohort).transform("sum")
    fault = "is fewer than the adults that came back from these smolts. Check that cohort is the smolt year throughout."
    table.refuse(is_smolt & (adults > smolts), "mean", fault)

    is_count = (mean > 0) & ~(sd > 0)
    cells.note_rows(table, rows.index[is_count], "no sd, so these are given the error of a Poisson count.", notes)
    cells.note_rows(table, rows.index[mean == 0], "0 is read as a vague estimate of half a fish.", notes)
    rows["mean"] = mean.mask(mean == 0, 0.5)
    log_sd = cells.log_sd(mean, sd.mask(is_count, np.sqrt(mean)))
    rows["log_sd"] = np.where(mean > 0, log_sd, _ZERO_LOG_SD)

    if "females" in table or "males" in table:
        table.require("females", "males")
    females, males = fish(table, "females"), fish(table, "males")
    table.refuse(females.isna() & males.notna(), "females", "is empty, but males is not. Write 0, or empty both.")
    table.refuse(males.isna() & females.notna(), "males", "is empty, but females is not. Write 0, or empty both.")
    too_many = females + males > 2 * mean + 4 * sd.fillna(0)
    table.refuse(too_many, "mean", "is far fewer than the females and males that were sexed. Correct them.")
    return table, rows.assign(females=females, sexed=females + males).rename(columns={"cohort": "year"})


def _read_scales(source: Any, notes: list[str]) -> tuple[Table, pd.DataFrame]:
    columns = ["cohort", "stage", "mark", "length_mm"]
    table = cells.open_table(source, "scales", dict.fromkeys(columns, ()), *columns)
    year = cells.years_of(table, "cohort")
    stage = cells.choice_of(table, "stage", _STAGES | {"adult": "adult", "adults": "adult"})
    mark = cells.choice_of(table, "mark", {"smolt": "smolt", "summer": "summer"})
    is_summer = mark == "summer"
    table.refuse(is_summer & (stage == "smolt"), "mark", "forms at sea, so no smolt has it. Correct the row.")
    length_mm = table.numbers("length_mm")
    table.refuse(length_mm <= 0, "length_mm", "is not above 0. Correct it, or leave it empty.")
    ratio = length_mm / length_mm.groupby(mark).transform("median")
    fault = f"is over {_MOST_TIMES_USUAL} times larger or smaller than the usual one of its mark. Check its unit."
    table.refuse((ratio > _MOST_TIMES_USUAL) | (ratio < 1 / _MOST_TIMES_USUAL), "length_mm", fault)

    no_age = is_summer & (stage == "adult")
    cells.note_rows(table, year.index[no_age], "left out, as a summer mark is of use only with its sea age.", notes)
    cells.note_rows(table, year.index[length_mm.isna()], "left out, as they have no length.", notes)
    sample = np.where(is_summer, 2 + (stage == "2SW"), stage != "smolt")
    rows = pd.DataFrame({"year": year, "sample": sample, "length_mm": length_mm})[~no_age & length_mm.notna()]
    if rows.empty:
        raise InputError(f"{table.name} has no length that can be used. Fill in length_mm and the sea ages.")
    return table, rows


def _require_enough(series: MarineSeries, count_table: Table, scale_table: Table) -> None:
    complete = np.isfinite(series.abundance).all(axis=1).sum()
    if complete < _FEWEST_COHORTS:
        raise InputError(
            f"{count_table.name} has smolts, 1SW and 2SW fish for {complete} cohorts, and needs {_FEWEST_COHORTS}. "
            "Check that cohort is the smolt year, for adults too."
        )
    distinct = series.scales.groupby(["sample", "cohort"]).length_mm.nunique()
    for number, name in enumerate(SAMPLES):
        if (distinct[distinct.index.get_level_values("sample") == number] >= FEWEST_SCALES).sum() < _FEWEST_COHORTS:
            raise InputError(
                f"{scale_table.name} needs the {name} for {_FEWEST_COHORTS} cohorts or more, each with "
                f"{FEWEST_SCALES} different lengths. Add them."
            )
