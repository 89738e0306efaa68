"""A lake, a turbine chain, a fishery, stocking and counts, worked by hand on the example."""

import pickle

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from tabasco import InputError, Management, Study, load
from tabasco.management.recruitment import beside_index
from tabasco.model.sizes import describe_classes
from tests.studies import coast, fished, known

EXACT = {"silvering_rate": 0.05, "silver_weight_kg": 0.4, "turbine_share": 1}
YOUNG = {"eel_weight_kg[glass]": 0.0003, "silver_per_eel[glass]": 0.04, "years_to_silver[glass]": 8}
YOUNG |= {"eel_weight_kg[yellow]": 0.2, "silver_per_eel[yellow]": 0.5, "years_to_silver[yellow]": 2}
ONE_YEAR = {"sigma_km": 60, "log_recruitment[2000]": 5}


@pytest.fixture(scope="module")
def fit(example):
    return Study.from_file(example / "study.toml").simulate()


@pytest.fixture(scope="module")
def eels(example):
    return pd.read_csv(example / "expected_eels.csv", index_col="reach_id").constant


@pytest.fixture(scope="module")
def blocked(example):
    return pd.read_csv(example / "expected_blocked.csv").blocked.sum()


def north(management):
    return management.escapement(years=2000).set_index("unit").loc["North"]


def amounts(*rows, **columns):
    return pd.DataFrame(rows, columns=["unit", "year", "stage", "kg"]).assign(**columns)


def straight_river():
    """Three reaches of 2 km by 10 m, which flow south along x = 500,000."""
    lines = [shapely.LineString([(5e5, 6.6e6 + 2000 * (k + 1)), (5e5, 6.6e6 + 2000 * k)]) for k in range(3)]
    columns = {"reach_id": [1, 2, 3], "downstream_id": pd.array([None, 1, 2], "Int64"), "width_m": 10.0}
    return gpd.GeoDataFrame(columns | {"catchment_km2": [90.0, 60, 30]}, geometry=lines, crs=2154)


def lakes(*boxes, **columns):
    shapes = [shapely.box(5e5 + west, 6.6e6 + south, 5e5 + east, 6.6e6 + top) for west, south, east, top in boxes]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=2154)


def test_a_lake_holds_its_area_less_the_river_and_its_eels_pass_only_the_turbines_below(tmp_path):
    water = lakes((-100, 3000, 100, 4500), (900, 0, 1000, 100))  # 1,000 m in reach 2 and 500 m in reach 3; and a pond
    density = {"lake": {"value": 0.5, "range": [0.2, 0.8]}}
    network = {"source": straight_river(), "water": water}
    fit = Study(network, model={"still_water_density": density}, parameters=ONE_YEAR).simulate()
    fit.save(tmp_path)
    fit = load(tmp_path)
    reaches = fit.reaches()
    np.testing.assert_allclose(reaches.still_water_m2, [0, 190 * 1000, 190 * 500])
    np.testing.assert_allclose(reaches.still_water_eels, 0.5 * reaches.density_100m2 / 100 * reaches.still_water_m2)
    np.testing.assert_allclose(reaches.eels, Study(straight_river(), parameters=ONE_YEAR).simulate().reaches().eels)
    assert fit.excluded.reason.tolist() == ["no reach of the study that leads to the sea crosses it"]
    total = fit.stock().iloc[-1]
    assert total.recruits == pytest.approx(total.eels + total.still_water_eels + total.blocked + total.lost)
    assert "Still water" in (tmp_path / "report.html").read_text(encoding="utf-8")

    plant = pd.DataFrame({"id": ["P"], "reach_id": [3], "position": [0.0]})
    management = Management(fit, EXACT | {"turbine_mortality": 0.3}, plants=plant, draws=100)
    silver = 0.05 * (reaches.eels + reaches.still_water_eels)
    found = management.escapement().iloc[-1]
    assert [found.produced, found.turbine_deaths] == pytest.approx([silver.sum(), 0.3 * silver[2]])
    assert found.escaped + found.turbine_deaths == pytest.approx(found.produced)
    in_lakes = 0.05 * reaches.still_water_eels @ [1, 1, 0.7]
    tail = 0.3 * np.sqrt(0.05)  # of a triangle
    assert found.escaped_upper - found.escaped == pytest.approx(in_lakes * (0.3 - tail) / 0.5, rel=0.03)


def test_only_a_band_along_the_shore_may_count_and_a_column_gives_what_polygons_do():
    network = {"source": straight_river(), "water": lakes((-100, 2500, 100, 3500)), "shore_band_m": 20}
    banded = Study(network, parameters=ONE_YEAR).simulate()
    area_m2 = 200 * 1000 - 160 * 960 - 2 * 20 * 10
    assert banded.reaches().still_water_m2.tolist() == pytest.approx([0, area_m2, 0])
    by_column = Study(straight_river().assign(still_water_m2=[0, area_m2, 0]), parameters=ONE_YEAR).simulate()
    pd.testing.assert_frame_equal(by_column.stock(), banded.stock())
    assert any("placeholder" in warning for warning in by_column.warnings)


def test_a_fit_with_still_water_can_be_sent_to_another_process():
    fit = Study(straight_river().assign(still_water_m2=20_000.0), parameters=ONE_YEAR).simulate()
    fit.reaches()
    total = pickle.loads(pickle.dumps(fit)).stock().iloc[-1]
    assert total.still_water_eels == pytest.approx(0.5 * total.eels)


def test_a_chain_of_turbines_kills_by_type_and_length_and_a_fine_rack_saves_all():
    places = {"reach_id": [1, 2, 3], "position": 0.0, "turbine": True, "passability": 1.0}
    kinds = {"turbine_type": ["Kaplan", "Francis", "Kaplan"], "rack_mm": [80, None, 20]}
    obstacles = pd.DataFrame({"obstacle_id": ["low", "middle", "high"]} | places | kinds)
    surveys = pd.DataFrame({"operation_id": [1], "year": 2000, "reach_id": 1, "area_m2": 500, "count": 3})
    lengths = pd.DataFrame({"operation_id": 1, "length_mm": [200, 350, 700]})
    model = {"size_classes": [300, 450], "likelihood": "negative-binomial"}
    given = ONE_YEAR | {"nb_size": 2}
    fit = Study(straight_river(), obstacles, {"source": surveys, "lengths": lengths}, model=model, parameters=given)
    fit = fit.simulate()
    rates = {"turbine_share": 1, "silvering_rate[300-450]": 0.1, "silvering_rate[450+]": 0.2}
    management = Management(fit, rates, draws=0)
    table = management.silver_eels().query("unit == 'all'").drop_duplicates().set_index("size_class")
    reaches = fit.reaches()
    for label, column, rate, length in (("300-450", "eels_300_450", 0.1, 350), ("450+", "eels_450_up", 0.2, 700)):
        kaplan, francis = 1 - 0.193 * length / 700, 1 - 0.049 * length / 700
        escaped = rate * reaches[column] @ [kaplan, kaplan * francis, kaplan * francis]
        assert table.escaped[label] == pytest.approx(escaped)
    np.testing.assert_allclose(table.produced, table.escaped + table.turbine_deaths)
    total = management.escapement().iloc[-1]
    assert [total.escaped_males, total.escaped_females] == pytest.approx(table.escaped.tolist())
    assert "Heisey" in management.assumptions.set_index("name").source["turbine_mortality[kaplan]"]


def test_a_pelton_turbine_kills_short_eels_too_whatever_length_the_mortalities_are_for():
    dam = pd.DataFrame({"obstacle_id": ["D"], "reach_id": 1, "position": 0.0, "passability": 1.0})
    dam = dam.assign(turbine=True, turbine_type="Pelton")
    model = {"size_classes": [300, 450]}
    fit = Study(straight_river(), dam, model=model, parameters=ONE_YEAR).simulate()
    table = Management(fit, {"turbine_share": 1, "turbine_length_mm": 800}, draws=0).silver_eels()
    np.testing.assert_allclose(table.turbine_deaths, table.produced)


def test_a_unit_with_no_turbine_is_unknown_until_it_is_said_to_have_none(fit):
    plant = pd.DataFrame({"id": ["P"], "reach_id": 8, "position": 0.0})  # in the South
    unsaid, said = (north(Management(fit, given, plants=plant, draws=0)) for given in ({}, {"no_turbines": "North"}))
    assert np.isnan(unsaid.sum_h_turbines)
    assert (said.sum_h_turbines, "turbines" in said.not_given) == (0, False)
    for unit, message in (("South", "South has a turbine"), ("Nord", "Did you mean 'North'")):
        with pytest.raises(InputError, match=message):
            Management(fit, {"no_turbines": [unit]}, plants=plant, draws=0).escapement()


def test_an_index_that_is_too_short_for_a_lag_does_not_stop_the_annexes(fit, tmp_path):
    warnings = Management(fit, recruitment_index={2000: 5.0, 2001: 4.0}, draws=0).save(tmp_path, ices=True)
    assert (tmp_path / "ices_annex10.xlsx").is_file()
    assert all(any(words in each for each in warnings) for words in ("share 2 years", "North, South is no code"))


def test_a_plant_that_is_out_of_service_kills_no_eel(fit):
    plants = pd.DataFrame({"id": ["old", "new"], "state": ["HORS", "EXPL"], "reach_id": [1, 8], "position": 0.0})
    management = Management(fit, plants=plants, draws=0)
    assert management.excluded[["id", "reason"]].to_numpy().tolist() == [["old", "it is out of service"]]
    assert (management.escapement(years=2000).turbine_deaths > 0).tolist() == [False, True, True]


def test_a_plant_on_an_older_dam_kills_from_its_own_year_and_two_plants_there_share_the_eels(fit):
    def deaths(**columns):
        plants = pd.DataFrame({"reach_id": 2, "position": 1.0} | columns)
        table = Management(fit, EXACT | {"turbine_mortality": 0.02}, plants=plants, draws=0).escapement()
        return table.query("unit == 'all'").turbine_deaths.tolist()

    one = deaths(id=["P"])
    assert deaths(id=["P"], year_built=2001) == pytest.approx([0, one[1]])
    assert deaths(id=["P", "Q"]) == pytest.approx(one, rel=0.01)


def test_long_eels_in_an_open_class_are_females():
    lengths = pd.DataFrame({"length_mm": [120.0, 200, 600, 700, 800], "weight_g": np.nan})
    assert describe_classes(lengths, [300])["female_shares"] == [0, 1]


def test_a_fishery_that_lacks_a_year_is_unknown_in_it(fit):
    rows = [("North", year, "silver", 100.0) for year in (2000, 2000, 2001)]
    landed = amounts(*rows, fishery=["commercial", "recreational", "commercial"])
    table = Management(fit, EXACT, landings=landed, draws=0).escapement().query("unit == 'North'")
    assert table.sum_f.isna().tolist() == [False, True]


def test_a_year_that_is_contradicted_gives_no_b0(fit):
    released = amounts(("North", 1992, "glass", 1e6), ("North", 1993, "glass", 0.0))
    management = Management(fit, EXACT | YOUNG | {"b0_years": [2000, 2000]}, releases=released, draws=0)
    assert management.escapement(years=2001).b0_kg.isna().tolist() == [True, False, True]


def test_a_release_in_ices_s_columns_counts_once_and_no_other_row_displaces_it(fit):
    rows = [("q_release_kg", "F", 3.0, None), ("q_release_n", "C", None, "NP")]
    rows += [("q_release_kg", "T", 3.0, None), ("q_release_n", "T", 10_000, None)]
    sent = pd.DataFrame(rows, columns=["eel_typ_name", "eel_hty_code", "eel_value", "eel_missvaluequal"])
    sent = sent.assign(eel_emu_nameshort="North", eel_year=1992, eel_lfs_code="G")
    found, plain = (
        north(Management(fit, EXACT | YOUNG, releases=each, draws=0))
        for each in (sent, amounts(("North", 1992, "glass", 6.0)))
    )
    assert found.bcurrent_without_stocking_kg == pytest.approx(plain.bcurrent_without_stocking_kg)


def test_the_landings_of_a_unit_with_no_mouth_count_where_its_eels_do():
    fit = Study(straight_river().assign(unit=["A", "A", "B"]), parameters=ONE_YEAR).simulate()
    landed = amounts(("A", 2000, "silver", 2.0), ("B", 2000, "silver", 30.0))
    assert Management(fit, EXACT, landings=landed, draws=0).escapement().fished[0] == pytest.approx(32 / 0.4)


def test_the_annexes_send_no_figure_that_the_surveys_do_not_determine():
    reaches, _ = coast()
    surveys = fished(known(reaches), np.random.default_rng(0), range(40))  # all in the unit A
    biomass = Management(Study(reaches, surveys=surveys, model={"preset": "2016"}).fit(), draws=5).annexes()[0]
    current = biomass.query("eel_typ_name == 'bcurrent_kg'")
    assert current.eel_value.isna().tolist() == [False, True]
    assert "placeholders for silver_weight_kg" in current.eel_comment.iloc[0]


def test_landings_give_the_fishing_mortality_of_the_eels_that_would_turn_silver_that_year(fit, eels, blocked):
    landed = amounts(("North", 1992, "glass", 6.0), ("North", 1998, "yellow", 120.0), ("North", 2000, "silver", 200.0))
    landed = pd.concat([landed.assign(fishery="commercial"), amounts(("North", 1998, "yellow", 40.0), fishery="rec")])
    found = north(Management(fit, EXACT | YOUNG, landings=landed, draws=0))
    produced, lost_below_dams = 0.05 * eels[:7].sum(), 0.05 * blocked
    glass, yellow, silver = 6 / 0.0003 * 0.04, 160 / 0.2 * 0.5, 200 / 0.4
    grown = produced + lost_below_dams
    assert [found.fished, found.escaped] == pytest.approx([silver, produced - silver])
    assert found.bbest_kg == pytest.approx(0.4 * (grown + yellow + glass))  # every eel is accounted for
    assert found.sum_f == pytest.approx(np.log((grown + yellow + glass) / grown * produced / (produced - silver)))
    assert found.sum_f_recreational == pytest.approx(np.log((grown + yellow) / grown) / 4)
    assert found.sum_f_commercial + found.sum_f_recreational + found.sum_h == pytest.approx(found.sum_a)
    assert found.not_given == "stocking; turbines"


def test_a_unit_or_a_year_with_no_landings_is_unknown_and_a_row_of_zero_is_zero(fit):
    landed = amounts(("North", 2000, "silver", 200.0), ("North", 2001, "silver", 0.0))
    table = Management(fit, EXACT, landings=landed, draws=0).escapement().set_index(["year", "unit"])
    assert table.sum_f[2001, "North"] == 0
    assert table.loc[(slice(None), ["South", "all"]), ["sum_f", "sum_a", "bbest_kg"]].isna().all(axis=None)
    assert table.bcurrent_without_stocking_kg.isna().all()


def test_more_landings_than_there_are_eels_give_no_figure(fit):
    management = Management(fit, EXACT, landings=amounts(("North", 2000, "silver", 1e6)), year=2000, draws=0)
    assert north(management).contradicted
    assert north(management)[["escaped", "bcurrent_kg", "sum_a"]].isna().all()
    assert any("exceed" in warning for warning in management.warnings)


def test_stocked_eels_are_in_one_bcurrent_and_not_in_the_other_or_in_bbest(fit, eels, blocked):
    found = north(Management(fit, EXACT | YOUNG, releases=amounts(("North", 1992, "glass", 6.0)), draws=0))
    produced, stocked = 0.05 * eels[:7].sum(), 6 / 0.0003 * 0.04
    grown = produced + 0.05 * blocked
    assert found.bcurrent_kg == pytest.approx(0.4 * produced)
    assert found.bcurrent_without_stocking_kg == pytest.approx(0.4 * produced * (1 - stocked / grown))
    assert found.bbest_kg == pytest.approx(0.4 * (grown - stocked))
    assert found.sum_a == pytest.approx(np.log(grown / produced))


def test_counts_are_compared_and_calibrate_their_own_river_surely_and_the_others_less(fit, eels):
    passing = 0.05 * eels[:7].sum() * np.exp([0, -0.5])
    counts = pd.DataFrame({"reach_id": 1, "year": [2000, 2001, 1950], "silver_eels": [*(2 * passing), 7]})
    plain = Management(fit, EXACT, counts=counts, draws=0)
    np.testing.assert_allclose(plain.counts().predicted_over_counted, 0.5)
    assert plain.excluded.reason.tolist() == ["the model does not have its year"]

    calibrated = Management(fit, EXACT, counts={"source": counts, "calibrate": True}, draws=200)
    np.testing.assert_allclose(calibrated.counts()[["predicted", "calibrated"]], np.outer(passing, [1, 2]))
    table = calibrated.escapement(years=2000).set_index("unit")
    np.testing.assert_allclose(table.escaped, 2 * plain.escapement(years=2000).escaped)
    log_sd = np.log(table.escaped_upper / table.escaped_lower) / 3.92
    of_two_years = 2 * 0.4**2 / 3 / 2
    assert log_sd[["North", "South"]].tolist() == pytest.approx(np.sqrt(of_two_years + np.array([0, 0.32])), rel=0.15)


@pytest.mark.parametrize("lag", [2, 5])
def test_the_lag_behind_a_recruitment_index_is_recovered(lag):
    index = pd.Series(np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.4, 50))), range(1971, 2021))
    followed = {
        year: 0.7 * np.log(np.mean([index[year - age] for age in range(2 * lag + 1)])) for year in range(1995, 2021)
    }
    given = {"sigma_km": 60} | {f"log_recruitment[{year}]": 5 + value for year, value in followed.items()}
    found = Management(Study(straight_river(), parameters=given).simulate(), recruitment_index=index).recruitment()
    assert found[["lag_years", "lag_lower", "lag_upper", "response"]].iloc[0].tolist() == pytest.approx(
        [lag] * 3 + [0.7]
    )

    late = Management(Study(straight_river(), parameters=given).simulate(), recruitment_index=index.loc[1995:])
    assert late.recruitment().lag_years.isna().all() == (lag == 5)


def test_a_stock_that_has_nothing_to_do_with_the_index_seldom_gets_a_lag():
    rng = np.random.default_rng(0)
    index = dict(zip(range(1971, 2021), np.exp(np.cumsum(rng.normal(0, 0.4, 50))), strict=True))
    stock = pd.DataFrame({"year": range(2001, 2021), "lower": np.nan, "upper": np.nan})
    lags = [beside_index(stock.assign(eels=rng.lognormal(10, 0.3, 20)), index).lag_years[0] for _ in range(20)]
    assert np.isfinite(lags).sum() <= 4


def test_the_annexes_have_the_stated_columns_and_codes_no_total_and_text_as_text(example, tmp_path, cli):
    reaches = pd.read_csv(example / "reaches.csv").replace({"North": "=1+1"})
    given = ONE_YEAR | {"unit_effect[South]": 0, "passability": 0.7}
    obstacles = pd.DataFrame({"obstacle_id": ["A"], "reach_id": 2, "position": 0.5, "turbine": True})
    Study(reaches, obstacles, parameters=given).simulate().save(tmp_path / "fit")
    landed = [("=1+1", year, stage, 1.0) for year, stage in ((1990, "glass"), (1997, "yellow"), (2000, "silver"))]
    amounts(*landed, fishery="commercial").to_csv(tmp_path / "landed.csv", index=False)
    pd.DataFrame({"reach_id": [1], "year": 2000, "silver_eels": 5000}).to_csv(tmp_path / "counts.csv", index=False)
    file = '[assumptions]\n"b0_kg[South]" = 900\n[landings]\nsource = "landed.csv"\n[ices]\ncountry = "FR"\nfresh = 80'
    (tmp_path / "file.toml").write_text(file)
    command = ["escapement", tmp_path / "fit", "--draws", 20, "--out", tmp_path / "out"]
    assert cli(*command, "--file", tmp_path / "file.toml", "--ices", "--counts", tmp_path / "counts.csv").status == 0

    first = ["eel_typ_name", "eel_year", "eel_value", "eel_missvaluequal", "eel_emu_nameshort", "eel_cou_code"]
    parts = ["sumf_com", "sumf_rec", "sumh_hydro", "sumh_habitat", "sumh_release", "sumh_other"]
    indicators = {
        (10, "biom"): ["b0_kg", "bbest_kg", "bcurrent_kg", "b_current_without_stocking_kg"],
        (11, "mort"): ["suma", "sumf", "sumh", *parts],
    }
    values = {}
    for (number, prefix), names in indicators.items():
        book = openpyxl.load_workbook(tmp_path / "out" / f"ices_annex{number}.xlsx")
        assert book.sheetnames == ["new_data"]
        assert {cell.data_type for row in book.active for cell in row} <= {"s", "n"}
        header, *rows = book.active.values
        assert list(header) == [*first, *(f"{prefix}_perc_{code}" for code in ("F", "T", "C", "MO")), "eel_comment"]
        assert [(row[0], row[4]) for row in rows] == [(name, unit) for name in names for unit in ("=1+1", "South")]
        for name, year, value, code, unit, country, fresh, *_ in rows:
            assert (year, country) == (0 if name == "b0_kg" else 2000, "FR")
            assert (code, fresh) == (("NC", "NP") if value is None else (None, 80))
            values[name, unit] = value
    table = pd.read_csv(tmp_path / "out" / "escapement.csv").iloc[0]
    assert [values["suma", "=1+1"], values["bcurrent_kg", "=1+1"]] == pytest.approx([table.sum_a, table.bcurrent_kg])
    assert values["b0_kg", "South"] == 900
    unknown = [("sumf", "South"), ("b0_kg", "=1+1"), ("sumf_rec", "=1+1"), ("b_current_without_stocking_kg", "South")]
    assert [values[each] for each in unknown] == [None] * 4
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(heading in page for heading in ("precautionary diagram", "Beside the counts", "Where the doubt"))

    assert cli(*command).status == 0
    assert not [*(tmp_path / "out").glob("ices*"), *(tmp_path / "out").glob("counts*")]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"landings": amounts(("North", 2000, "adult", 1))}, "is not one of glass, yellow, silver"),
        ({"landings": amounts(("Nord", 2000, "glass", 1))}, "Did you mean 'North'"),
        ({"releases": amounts(("North", 2000, "glass", -1))}, "is negative"),
        ({"landings": amounts(("North", 2000, "glass", 4200), number=0)}, "number = 0 is 0 where"),
        ({"counts": pd.DataFrame({"reach_id": [99], "year": 2000, "silver_eels": 1})}, "is no reach"),
        ({"counts": pd.DataFrame({"reach_id": [1, 1], "year": 2000, "silver_eels": 1})}, "comes twice"),
    ],
)
def test_a_wrong_row_is_named(fit, tables, message):
    with pytest.raises(InputError, match=message):
        Management(fit, **tables)
