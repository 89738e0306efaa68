import numpy as np
import pandas as pd
import pytest

import tabasco
from tabasco import InputError
from tabasco.inputs.salmon.adults import read_adult_counts
from tabasco.inputs.salmon.cells import ALL_YEARS
from tabasco.inputs.salmon.cycle import read_cycle
from tabasco.inputs.salmon.marine import read_marine
from tabasco.salmon.cycle.priors import defaults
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
        ("returns", 6, "sea_age", "MSW", "overlaps the numbered sea ages"),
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


@pytest.mark.parametrize("ascending", [True, False])
def test_zones_sorted_by_name_say_nothing_of_their_places_unless_they_count_upwards(ascending):
    redds = RIVER["redds"].drop(columns="place")
    with pytest.raises(InputError, match="sorted by name"):
        read(redds=redds.sort_values(["year", "zone"], ascending=ascending))
    numbered = redds.replace(dict(zip(RIVER["zones"].zone, ["Z1", "Z2", "Z3", "Z4", "Z5"], strict=True)))
    assert read(redds=numbered.sort_values("zone")).place.tolist() == [0, 1, 2, 2, 2]


def test_a_misspelt_optional_column_is_not_taken_as_empty():
    with pytest.raises(InputError, match="Did you mean 'lost_between'"):
        read(adults=RIVER["adults"].rename(columns={"lost_between": "Lost betwen"}))


def test_a_row_that_is_left_out_is_never_read_in_silence():
    with pytest.raises(InputError, match="no row for 2SW M in 2001"):
        read(returns=RIVER["returns"].drop(index=2))
    assert "no row for Town in 2001. " in read(redds=RIVER["redds"].drop(index=[1, 2])).notes[0]  # 2 is above the dam

    late = {name: RIVER[name].query("zone != 'Town' or year > 2004") for name in ("eggs", "juveniles")}
    late["juveniles"] = late["juveniles"].query("zone != 'Town' or year > 2005")
    assert "The eggs of Town begin in 2005" in read(**late).notes[0]
    late["eggs"] = pd.concat([late["eggs"], pd.DataFrame({"year": [2001], "zone": "Town"})])
    series = read(**late)
    assert np.isnan(series.eggs.value[series.years <= 2005, series.zones.index("Town")]).all()


def test_juveniles_cannot_outnumber_their_eggs():
    eggs = RIVER["eggs"]
    one_short = eggs.assign(eggs=eggs.eggs.mask(eggs.index == 0, 50))
    for wrong in (eggs.assign(eggs=eggs.eggs / 1000), one_short.drop(columns="sd")):
        with pytest.raises(InputError, match=r"row 1: .* more wild juveniles than there were eggs"):
            read(eggs=wrong)
    assert read(eggs=one_short).eggs.log_sd.max() > 1


@pytest.mark.parametrize(("zone", "said", "simulated"), [("Town", None, 0), ("all", None, 0), ("Town", "wild", 1)])
def test_stocked_fish_that_were_surveyed_count_once(zone, said, simulated):
    release = pd.DataFrame([{"year": 2008, "zone": "Town", "stage": "fry", "released": 20000, "origin": said}])
    survey = pd.DataFrame([{"year": 2008, "zone": zone, "origin": "stocked", "juveniles": 3000}])
    series = read(stocking=release, juveniles=pd.concat([RIVER["juveniles"], survey]))
    assert (len(series.releases), series.hatchery_juveniles.value.sum()) == (simulated, 3000)


def test_the_prior_of_the_rivers_capacity_covers_the_zones_that_were_not_surveyed():
    juveniles = pd.DataFrame({"year": range(2004, 2012), "zone": "Town", "density_m2": 0.01})
    prior = defaults(read(juveniles=juveniles), "recommended")["river_capacity"].prior
    assert prior.lognormal[0] == 0.01 * RIVER["zones"].area_m2.sum()


def test_the_eggs_per_adult_come_from_the_years_that_have_both():
    eggs, returns = RIVER["eggs"].query("year != 2003"), RIVER["returns"].query("year != 2005")
    expected = eggs.query("year != 2005").eggs.sum() / returns.query("year != 2003").returns.sum()
    assert read(eggs=eggs, returns=returns).eggs_per_adult == pytest.approx(expected)


def test_a_lone_site_has_the_error_between_sites_and_stocked_fish_keep_their_own_area():
    sites = pd.DataFrame({"year": np.repeat(range(2002, 2011), 2), "zone": "Town", "density_100m2": [10, 30] * 9})
    stocked = pd.DataFrame([{"year": 2003, "zone": "Gorge", "origin": "stocked", "density_100m2": 10}])
    zones = RIVER["zones"].assign(part_of=[None, None, "Upper", "Upper", None])
    series = read(juveniles=pd.concat([sites[1:], stocked]).assign(abundance=50, se=1), zones=zones)
    assert series.density.log_sd[series.years == 2002, 0] == pytest.approx(np.log1p(0.5) ** 0.5)
    assert series.hatchery_juveniles.value.sum() == pytest.approx(0.1 * 30000)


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
    assert series.returns.value == pytest.approx(198)
    assert series.returns.log_sd == pytest.approx(np.log(239.2 / 160.8) / 3.92)
    assert read(returns=trap.drop(columns="median")).returns.log_sd == pytest.approx(np.log1p(0.1**2) ** 0.5)


def test_a_mean_that_a_long_tail_has_raised_is_not_taken_for_a_sure_estimate():
    trap = pd.DataFrame({"year": range(2001, 2011), "abundance": 298, "median": 6, "lower": 0, "upper": 214})
    returns = read(returns=trap).returns
    assert returns.value == pytest.approx(6)
    assert 6 * np.exp(1.96 * returns.log_sd) == pytest.approx(214)
    none_caught = read(returns=trap.assign(median=0)).returns
    assert none_caught.value == pytest.approx(0.5)
    assert 0.5 * np.exp(1.96 * none_caught.log_sd) == pytest.approx(214)
    for fish in (0, 6):
        sure = read(returns=trap.assign(median=fish, lower=fish, upper=fish)).returns
        assert (sure.value == fish).all() and not sure.log_sd.any()
    with pytest.raises(InputError, match="is not between lower and upper"):
        read(returns=trap.assign(median=300))


def test_the_eggs_of_parts_add_up_in_the_zone_where_juveniles_were_surveyed():
    zones = pd.concat([RIVER["zones"], pd.DataFrame({"zone": ["Lower"], "area_m2": [32000]})])
    juveniles = RIVER["juveniles"].query("zone != 'Tideway'").replace("Town", "Lower")
    series = read(zones=zones, juveniles=juveniles)
    laid = RIVER["eggs"].query("year == 2003 and zone in ['Tideway', 'Town']").eggs.sum()
    assert series.eggs.value[series.years == 2004, series.zones.index("Lower")] == pytest.approx(laid / 32000)
    assert "Tideway and Town are taken to make up Lower" in series.notes[0]


def test_a_zones_eggs_are_unknown_if_a_part_that_has_begun_lacks_them():
    zones = RIVER["zones"].assign(part_of=["Town", None, None, "Gorge", "Gorge"])
    eggs = RIVER["eggs"].query("zone != 'Gorge' and (zone != 'Brook' or year in [2007, 2009, 2010])")
    eggs = eggs.assign(eggs=eggs.eggs.mask((eggs.zone == "Moor") & (eggs.year == 2009)))
    series = read(zones=zones, eggs=eggs, juveniles=RIVER["juveniles"].query("zone == 'Town'"))
    found = pd.DataFrame(series.eggs.value * series.area_m2, series.years - 1, series.zones)
    given = eggs.pivot(index="year", columns="zone", values="eggs")
    expected = [given.Moor[2006], given.Moor[2007] + given.Brook[2007], np.nan, np.nan]
    np.testing.assert_allclose(found.Gorge.loc[2006:2009], expected)
    np.testing.assert_allclose(found.Town[given.index], given.Town)  # its own rows hold the whole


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
        SpawnerModel(read(adults=RIVER["adults"]), "brun", priors)
