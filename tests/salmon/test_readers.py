import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco import InputError
from tabasco.inputs.salmon.adults import read_adult_counts
from tabasco.inputs.salmon.cells import ALL_YEARS
from tabasco.inputs.salmon.cycle import read_cycle
from tabasco.inputs.salmon.marine import read_marine
from tabasco.salmon.spawners.model import SpawnerModel

RIVER = tabasco.simulate_salmon(10)
READERS = {
    read_adult_counts: ("adults", "redds"),
    read_cycle: ("zones", "eggs", "juveniles", "returns", "stocking"),
    read_marine: ("abundance", "scales"),
}


def read(**tables):
    reader, names = next(each for each in READERS.items() if next(iter(tables)) in each[1])
    return reader(*[(RIVER | tables)[name] for name in names], ALL_YEARS)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("adults", 2, "marked", 9999, "caught = .* is less than marked"),
        ("adults", 2, "recaptured_marked", 9999, "is more than marked"),
        ("adults", 2, "caught", -1, "not a count"),
        ("adults", 2, "caught", None, "is empty"),
        ("adults", 2, "sex", "X", "is not F or M"),
        ("adults", 2, "recapture", "pass", "differs from an earlier row"),
        ("adults", 2, "year", 1201, "decades"),
        ("adults", 20, "spawners_above", 9999, "more fish above the pass"),
        ("adults", 39, "spawners_above", 5, "cannot be known"),
        ("redds", 3, "redds", 4, "no female there"),
        ("redds", 6, "redds", 2.5, "not a count"),
        ("redds", 1, "zone", "tideway", "repeats"),
        ("zones", 1, "area_m2", 0, "not above 0"),
        ("eggs", 1, "zone", "Twon", "Did you mean 'Town'"),
        ("juveniles", 1, "juveniles", 1e7, "Check its unit"),
        ("juveniles", 1, "zone", "Moor", "no eggs in the year before"),
        ("returns", 1, "returns", -3, "negative"),
        ("stocking", 1, "stage", "smolt", "is not egg"),
        ("abundance", 0, "mean", 100, "fewer than the adults"),
        ("abundance", 2, "females", None, "is empty"),
        ("scales", 3, "length_mm", 1050, "Check its unit"),
        ("scales", 3, "mark", "summer", "no smolt has it"),
    ],
)
def test_an_impossible_cell_is_named_with_its_row(table, row, column, value, message):
    changed = RIVER[table].astype(object)
    changed.loc[row, column] = value
    with pytest.raises(InputError, match=f"The {table} table, row {row + 1}: .*{message}"):
        read(**{table: changed})


def test_a_french_spreadsheet_gives_the_clean_tables_counts(tmp_path):
    adults = RIVER["adults"].replace({"sex": {"F": "Femelle", "M": "mâle"}, "sea_age": {"1SW": "1 HM", "2SW": "2hm"}})
    for name, table in {"adults": adults[::-1], "redds": RIVER["redds"]}.items():
        table.rename(columns=str.title).to_csv(
            tmp_path / f"{name}.csv", sep=";", decimal=",", index=False, encoding="utf-16"
        )
    found, clean = read(adults=tmp_path / "adults.csv", redds=tmp_path / "redds.csv"), read(adults=RIVER["adults"])
    np.testing.assert_equal([found.fish, found.redds, found.flow], [clean.fish, clean.redds, clean.flow])


def test_places_follow_the_order_of_the_zones_if_none_is_given_and_that_is_said():
    counts = read(redds=RIVER["redds"].drop(columns="place"))
    assert counts.place.tolist() == [0, 1, 2, 2, 2]
    assert "Tideway is taken to lie below the trap" in counts.notes[0]


def test_the_cycle_takes_the_tables_of_removal_and_of_a_trap():
    sites = pd.DataFrame({"year": np.repeat(range(2002, 2011), 2), "zone": "Town", "area_m2": [100, 200] * 9})
    removal = tabasco.removal(sites.assign(pass_1=38, pass_2=26, pass_3=12)).table  # 91 fish at each site
    trap = pd.DataFrame({"year": range(2001, 2011), "abundance": 200, "median": 198, "lower": 160.8, "upper": 239.2})
    series = read(juveniles=removal, returns=trap.assign(filled_in=False))
    at = series.years.tolist().index(2005), series.zones.index("Town")
    mean, error = (0.91 + 0.455) / 2, 0.455 / 2
    assert [series.density.value[at], series.density.log_sd[at]] == pytest.approx(
        [mean, np.log1p((error / mean) ** 2) ** 0.5]
    )
    assert series.only_totals
    assert series.returns.log_sd == pytest.approx(np.log1p(0.1**2) ** 0.5)


def test_the_eggs_of_parts_add_up_in_the_zone_where_juveniles_were_surveyed():
    zones = pd.concat([RIVER["zones"], pd.DataFrame({"zone": ["Lower"], "area_m2": [32000]})])
    juveniles = RIVER["juveniles"].query("zone != 'Tideway'").replace("Town", "Lower")
    series = read(zones=zones, juveniles=juveniles)
    laid = RIVER["eggs"].query("year == 2003 and zone in ['Tideway', 'Town']").eggs.sum()
    assert series.eggs.value[series.years == 2004, series.zones.index("Lower")] == pytest.approx(laid / 32000)
    assert "Tideway and Town are taken to make up Lower" in series.notes[0]


def test_a_zone_is_found_however_its_accents_are_stored():
    zones = RIVER["zones"].replace("Town", "Ascaïn")
    series = read(zones=zones, **{name: RIVER[name].replace("Town", "ascai\u0308n") for name in ("eggs", "juveniles")})
    assert series.zones[1] == "Ascaïn"


def test_missing_cells_at_sea_stay_missing():
    series = read(abundance=RIVER["abundance"])
    assert np.argwhere(np.isnan(series.abundance)).tolist() == [[1, 0], [9, 2]]
    assert 2 not in set(series.scales.cohort)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"pass_rate": {"normal": [0, 1]}}, "lies from 0 to 1"),
        ({"pass_rates": {"beta": [1, 1]}}, "Did you mean 'pass_rate'"),
        ({"expected_returns": {"uniform": [0, 9]}}, "takes a gamma or a lognormal"),
    ],
)
def test_a_prior_that_cannot_be_is_refused(priors, message):
    with pytest.raises(InputError, match=message):
        SpawnerModel(read(adults=RIVER["adults"]), priors)
