"""Results as people open them: in a real QGIS, a real browser and a real database."""

import base64
import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import matplotlib.image
import numpy as np
import pandas as pd
import psycopg
import pytest
from matplotlib.text import Text
from scipy import stats
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select

import tabasco
from tabasco import report
from tabasco.api.fit import fitted_model
from tabasco.report import map_data
from tabasco.report.figures import literal
from tabasco.report.language import language_named
from tabasco.report.legends import DOUBT, density_legend
from tabasco.report.plot_words import translated
from tests.studies import PUBLISHED

NASTY = ["<script>alert(1)</script>", "=1+1", "'); drop table reaches; --\n\\."]
UNIT = "</script><b id=x>$\\bad$"
RIVER = "L'Élorn <i id=x>"
DENSITY = "Density (eels per 100 m²)"


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tabasco.write_demo(tmp_path_factory.mktemp("demo")).parent
    rivers, weirs = gpd.read_file(folder / "rivers.gpkg"), pd.read_csv(folder / "obstacles.csv")
    weirs.loc[:2, "obstacle_id"] = NASTY
    rivers = rivers.assign(unit=rivers.unit.replace("South", UNIT), fid="mine")
    rivers.loc[20:30, "river_name"] = RIVER
    return tabasco.Study(rivers, weirs, folder / "surveys.csv", model=PUBLISHED).fit()


@pytest.fixture(scope="module")
def results(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    fit.save(folder / "first")
    return Path(shutil.move(folder / "first", folder / "moved é"))


@pytest.fixture
def in_qgis(tmp_path, need):
    need(Path("/usr/lib/python3/dist-packages/qgis").exists(), "no QGIS: apt-get install python3-qgis")
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "PATH": "/usr/bin", "LANG": "C.UTF-8"}

    def look(folder, stem="results"):
        command = ["/usr/bin/python3", Path(__file__).with_name("open_in_qgis.py"), folder, tmp_path / "map.png", stem]
        return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)

    return look


def data_of_map(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(page.partition('id="data">')[2].partition("</script>")[0])


@pytest.mark.long
def test_qgis_opens_a_scenario_and_a_ranking_and_their_text_stays_text(results, in_qgis, cli, tmp_path):
    assert cli("scenario", results, "--remove", NASTY[0], "--draws", 5, "--out", tmp_path / "scenario").status == 0
    change = in_qgis(tmp_path / "scenario")["Change in eels (share of the present)"]
    assert (change["valid"], change["renderer"]) == (True, "graduatedSymbol")
    page = (tmp_path / "scenario" / "report.html").read_text(encoding="utf-8")
    assert ("Remove &lt;script&gt;" in page, NASTY[0] in page) == (True, False)
    assert cli("rank", results, "--draws", 5, "--out", tmp_path / "ranking").status == 0
    seen = in_qgis(tmp_path / "ranking", "ranking")
    assert seen["Gain if it alone went"]["sized"]
    assert all(layer["valid"] for layer in seen.values())
    assert "'=1+1" in pd.read_csv(tmp_path / "ranking" / "obstacles.csv").obstacle_id.tolist()


def test_qgis_opens_the_moved_project_with_every_layer_styled(fit, results, in_qgis, tmp_path):
    seen = in_qgis(results)
    assert len(seen) == 9
    assert all(layer["valid"] and layer["sized"] and layer["crs"] == "EPSG:2154" for layer in seen.values()), seen
    for name in ("reaches", "Eels per 100 m² in 2023"):
        assert (seen[name]["renderer"], seen[name]["aliases"]["width_m"]) == ("graduatedSymbol", "Width (m)")
    assert "mine" in seen["reaches"]["first"]
    assert NASTY[0] in seen["Obstacles, sized by eels blocked"]["first"]
    pixels = (matplotlib.image.imread(tmp_path / "map.png")[..., :3] * 255).round().astype(np.uint8).reshape(-1, 3)
    drawn = {"#" + colour.tobytes().hex() for colour in np.unique(pixels, axis=0)}
    assert len(drawn & set(density_legend(fit.reaches().density_100m2).colours)) >= 4


def test_a_large_network_shows_its_largest_rivers_from_afar_and_all_of_them_close_up(
    fit, in_qgis, tmp_path, monkeypatch
):
    monkeypatch.setattr(report.legends, "MOST_DRAWN", 1000)
    fit.save(tmp_path / "large")
    seen = in_qgis(tmp_path / "large")
    far, near = seen["The largest, from afar"], seen["All, close up"]
    assert (900 < far["count"] <= 1000, near["count"], far["renderer"]) == (True, 1966, "graduatedSymbol")
    assert (far["shown"], near["shown"]) == ([False, True], [True, False])
    page = (tmp_path / "large" / "report.html").read_text(encoding="utf-8")
    assert "shows only the reaches that drain over" in page
    assert 900 < len(data_of_map(tmp_path / "large")["ids"]) == far["count"]


@pytest.mark.parametrize(
    ("sizes", "shown"), [(range(300), 100), ([5] * 300, 300), ([1] * 150 + [5] * 140 + [9] * 10, 150)]
)
def test_ties_do_not_empty_a_thinned_map(sizes, shown):
    least = report.legends.least_drawn(list(sizes), most=100)
    assert sum(size > least for size in sizes) == shown


def test_the_map_drops_years_and_then_reaches_before_the_report_grows_too_large(fit, results, tmp_path, monkeypatch):
    whole = data_of_map(results)
    room = len(json.dumps(whole)) - 1.5 * len(whole["years"]["2019"])
    monkeypatch.setattr(map_data, "_MOST_BYTES", room)
    layers = {"reaches": fit.reaches(), "obstacles": fit.obstacles(), "surveys": fit.surveys()}
    thinned = map_data.map_data(layers, 2023, fit.years, fitted_model(fit).eels_by_year, language_named("en"))
    assert (list(whole["years"]), list(thinned["years"])) == (["2019", "2020", "2021", "2022"], [2019, 2022])
    assert len(json.dumps(thinned)) <= room

    monkeypatch.setattr(report.legends, "MOST_DRAWN", 2000)
    layers["reaches"]["river_name"] = layers["reaches"].reach_id.astype("str") + "x" * 100
    thinned = map_data.map_data(layers, 2023, fit.years, fitted_model(fit).eels_by_year, language_named("en"))
    assert (len(json.dumps(thinned)) <= room, 400 < len(thinned["ids"]) <= 1000) == (True, True)


@pytest.fixture(scope="module")
def browser(need):
    need(shutil.which("chromedriver"), "no browser: apt-get install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-background-networking disable-component-update window-size=1200,1400"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        yield browser


@pytest.fixture
def page(browser, results):
    browser.get_log("performance")
    browser.get((results / "report.html").as_uri())
    yield browser
    assert browser.get_log("browser") == []


def chosen_reach(page):
    cells = [cell.text for cell in page.find_elements("css selector", "#reach td")]
    return dict(zip(cells[::2], cells[1::2], strict=True))


def search(page, text):
    page.find_element("id", "search").clear()
    page.find_element("id", "search").send_keys(text + Keys.ENTER)
    return page.find_element("id", "found").text


def map_pixels(page):
    """By row, column and channel, once the next frame has been drawn."""
    script = "requestAnimationFrame(() => arguments[0](document.getElementById('map').toDataURL()))"
    picture = base64.b64decode(page.execute_async_script(script).partition(",")[2])
    return (matplotlib.image.imread(io.BytesIO(picture)) * 255).round().astype(np.uint8)


def test_the_report_opens_offline_and_a_click_shows_a_reach(fit, results, page):
    page.find_element("id", "in").click()
    page.find_element("id", "map").click()
    shown = chosen_reach(page)
    text = page.find_element("tag name", "body").text
    assert (UNIT in text, page.find_elements("id", "x")) == (True, [])
    assert re.search(r"Distance that eels spread upstream\s+sigma_km\s+[\d.]+ [\d.]+ to [\d.]+ km estimated", text)
    events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in asked if not url.startswith(("data:", "chrome"))} == {(results / "report.html").as_uri()}
    reaches = fit.reaches().set_index("reach_id")
    assert float(shown[DENSITY]) == pytest.approx(reaches.density_100m2[int(shown["Reach"])], rel=0.006)
    centre = gpd.points_from_xy(*reaches.total_bounds.reshape(2, 2).mean(axis=0)[:, None])[0]
    assert reaches.geometry[int(shown["Reach"])].distance(centre) < reaches.distance(centre).min() + 300


def test_the_scale_bar_agrees_with_the_size_of_the_rivers_as_drawn(fit, page):
    def metres_a_pixel():
        bar = page.find_element("id", "scale")
        return 1000 * float(bar.text.removesuffix(" km")) / bar.rect["width"]

    west, _, east, _ = fit.network.reaches.total_bounds
    drawn = np.flatnonzero(map_pixels(page)[..., 3].any(axis=0))
    whole = metres_a_pixel()
    assert whole * np.ptp(drawn) == pytest.approx(east - west, rel=0.02)
    page.find_element("id", "in").click()
    map_pixels(page)
    assert metres_a_pixel() == pytest.approx(whole / 2, rel=0.02)


def test_a_search_finds_reaches_rivers_and_obstacles_and_a_year_gives_its_own_density(fit, page):
    search(page, "12")  # which 112 and 1200 contain too
    assert chosen_reach(page)["Reach"] == "12"
    for year in (2019, 2021, 2023):
        Select(page.find_element("id", "year")).select_by_visible_text(str(year))
        shown = chosen_reach(page)
        density = fit.reaches(year).set_index("reach_id").density_100m2[12]
        assert float(shown[DENSITY]) == pytest.approx(density, rel=0.006)
        assert ("Eels (number)" in shown, str(year) in page.find_element("id", "legend").text) == (year == 2023, True)

    assert search(page, "l elorn") == f"River {RIVER}"
    river = fit.reaches().query("river_name == @RIVER").set_index("reach_id")
    assert chosen_reach(page)["Reach"] == str(river.sea_distance_km.idxmin())
    assert search(page, NASTY[0]) == f"Obstacle {NASTY[0]}"
    page.find_element("id", "map").click()
    weir = fit.obstacles().set_index("obstacle_id").geometry[NASTY[0]]
    assert fit.reaches().set_index("reach_id").geometry[int(chosen_reach(page)["Reach"])].distance(weir) < 100
    assert search(page, "no such river").startswith("Nothing")


def test_sites_lie_under_the_rivers_and_the_uncertainty_has_the_colours_of_the_intervals(fit, page):
    page.find_element("id", "in").click()
    bare = map_pixels(page)
    page.find_element("id", "sites").click()
    with_sites = map_pixels(page)
    is_river = bare[..., 3] == 255
    assert is_river.sum() > 1000
    assert (with_sites[is_river] == bare[is_river]).all()
    assert (with_sites != bare).any(axis=2).sum() > 1000

    page.find_element("id", "all").click()
    page.find_element("id", "sites").click()
    Select(page.find_element("id", "year")).select_by_visible_text("2019")
    Select(page.find_element("id", "shown")).select_by_visible_text("Uncertainty")
    assert page.find_element("id", "legend").text.startswith("Factor of uncertainty, 2023")
    pixels = map_pixels(page)
    colours, counts = np.unique(pixels[pixels[..., 3] == 255][:, :3], axis=0, return_counts=True)
    reaches = fit.reaches()
    km_by_class = reaches.length_km.groupby(DOUBT.classes(np.sqrt(reaches.density_upper / reaches.density_lower))).sum()
    drawn = {"#" + colour.tobytes().hex() for colour in colours[counts > 20]} & set(DOUBT.colours)
    assert {DOUBT.colours[km_by_class.idxmax()]} <= drawn <= {DOUBT.colours[k] for k in km_by_class.index}


def test_results_are_written_again_in_french_and_later_commands_follow(fit, results, cli, browser, in_qgis, tmp_path):
    french = tmp_path / "fr"
    assert cli("report", results, "--language", "fr", "--year", 2021, "--out", french).status == 0
    assert (french / "stock.csv").read_bytes() == (results / "stock.csv").read_bytes()
    browser.get((french / "report.html").as_uri())
    search(browser, "12")
    density = chosen_reach(browser)["Densité (anguilles pour 100 m²)"]
    assert density == f"{fit.reaches(2021).set_index('reach_id').density_100m2[12]:.3g}".replace(".", ",")
    total = float(f"{fit.stock().query('year == 2021').eels.iloc[-1]:.3g}")
    assert f"est de {total:,.0f} anguilles".replace(",", " ") in browser.find_element("class name", "verdict").text

    for command, *options in (["escapement"], ["scenario", "--remove", "W104"]):
        assert cli(command, french, *options, "--draws", 3, "--out", tmp_path / command).status == 0
    for folder in (french, tmp_path / "escapement", tmp_path / "scenario"):
        browser.get((folder / "report.html").as_uri())
        browser.execute_script("for (const each of document.querySelectorAll('details')) each.open = true")
        text = browser.find_element("tag name", "body").text
        assert re.findall(r".*\b(?:the|of|is|are|and|eels|to|with)\b.*", text) == []
    assert "holds a scenario" in cli("report", tmp_path / "scenario").err

    seen = in_qgis(french)
    layer = seen["Anguilles pour 100 m² en 2021"]
    assert (layer["valid"], layer["aliases"]["width_m"], seen["reaches"]["labels"]) == (
        True,
        "Largeur (m)",
        layer["labels"],
    )
    assert re.fullmatch(r"moins de [\d,]+", layer["labels"][0])
    assert seen["Résidus des pêches (positifs\u00a0: plus d’anguilles que prévu)"]["labels"][1] == "-2 à -1"


def test_every_word_of_a_plot_is_translated_and_a_units_name_is_not(fit):
    french = language_named("fr")
    names = ["stock", "singular_values", "observed", "calibration", "residuals", "data", "residual_map"]
    figures = [getattr(report, f"plot_{name}")(fit) for name in names]
    texts = {text.get_text() for figure in figures for text in figure.findobj(Text)}
    lacking = {text for text in texts if french.untranslated(text) and re.search("[a-z]{2}", text)}
    assert lacking == {"North", literal(UNIT), literal(UNIT[:24])}
    calibration = translated(figures[3], french)
    calibration.draw_without_rendering()
    assert "moins de 100" in [label.get_text() for label in calibration.axes[2].get_yticklabels()]


def test_residuals_are_normal_and_the_trend_is_a_least_squares_slope(fit):
    assert stats.kstest(fit.surveys().residual, "norm").pvalue > 0.01
    stock, trend = fit.stock().query("unit == 'all'"), fit.trend().iloc[-1]
    assert np.log1p(trend.yearly_change) == pytest.approx(np.polyfit(stock.year, np.log(stock.eels), 1)[0])
    assert trend["lower"] < np.expm1(np.polyfit(range(5), [6.6, 6.3, 6.4, 6.1, 5.9], 1)[0]) < trend["upper"] < 0


def test_plots_show_the_fit_and_notebook_views_escape_text(fit):
    np.testing.assert_allclose(
        report.plot_stock(fit).axes[0].collections[1].get_offsets()[:, 1], fit.stock().query("unit == 'all'").eels
    )
    drawn = sum(np.isfinite(line.get_xdata()).sum() for line in report.plot_density(fit, obstacles=False).axes[0].lines)
    assert drawn == fit.network.reaches.count_coordinates().sum()
    for shown in (fit._repr_html_(), fit.network._repr_html_()):
        assert "<table" in shown
        assert "<b id=x>" not in shown
    total = float(f"{fit.stock().eels.iloc[-1]:.3g}")
    assert f"The stock in 2023 is <b>{total:,.0f} eels</b> (95% interval" in fit._repr_html_()


@pytest.mark.parametrize("kind", ["parquet", "shapefile", "csv"])
def test_files_are_exported(fit, results, cli, tmp_path, kind):
    assert cli("export", results, "--out", tmp_path, "--format", kind, "--year", 2020, "--all-years").status == 0
    read = pd.read_parquet if kind == "parquet" else pd.read_csv
    ending = "parquet" if kind == "parquet" else "csv"
    yearly = read(tmp_path / f"reach_years.{ending}").groupby("year").eels.sum()
    np.testing.assert_allclose(yearly, fit.stock().query("unit == 'all'").eels)
    if kind == "shapefile":
        names = pd.read_csv(tmp_path / "field_names.csv").query("table == 'reaches'")
        reaches = gpd.read_file(tmp_path / "reaches.shp").rename(
            columns=dict(zip(names.field, names.column, strict=True))
        )
    else:
        reaches = read(tmp_path / f"reaches.{ending}")
        assert read(tmp_path / f"obstacles.{ending}").obstacle_id[1] == ("'=1+1" if kind == "csv" else "=1+1")
    columns = ["density_100m2", "density_100m2_no_obstacles"]
    np.testing.assert_allclose(reaches[columns], fit.reaches(2020)[columns], atol=1e-12)


def test_postgis_takes_an_export_whole_or_not_at_all(fit, results, cli, postgis):
    command = ("export", results, "--out", postgis, "--schema", 'My "eels"')
    outcome = cli(*command, "--year", 2019)
    assert (outcome.status, "secret" in outcome.out + outcome.err) == (0, False)
    assert "already has" in cli(*command).err
    with psycopg.connect(postgis, autocommit=True) as database:
        database.execute('set search_path = "My ""eels""", public; create view mine as select * from stock')
        assert cli(*command, "--replace").status == 2  # the view holds on to a table, after others have been replaced
        eels, srid = database.execute("select sum(eels), max(st_srid(geometry)) from reaches").fetchone()
        assert (eels, srid) == (pytest.approx(fit.reaches(2019).eels.sum()), 2154)
        database.execute("drop view mine")
        assert cli(*command, "--replace").status == 0
        assert database.execute("select max(map_year) from reaches").fetchone() == (2023,)
        assert [name for (name,) in database.execute("select obstacle_id from obstacles limit 3")] == NASTY
        indexes = "select count(*) from pg_indexes where schemaname = current_schema and indexdef like '%gist%'"
        assert database.execute(indexes).fetchone() == (3,)
