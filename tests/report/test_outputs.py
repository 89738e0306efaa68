"""Results as people open them: in a real QGIS, a real browser and a real database."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import matplotlib.image
import numpy as np
import pandas as pd
import psycopg
import pytest
from scipy import stats
from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

import tabasco
from tabasco import report
from tabasco.report.legends import density_legend
from tests.studies import PUBLISHED

NASTY = ["<script>alert(1)</script>", "=1+1", "'); drop table reaches; --\n\\."]
UNIT = "</script><b id=x>$\\bad$"


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tabasco.write_demo(tmp_path_factory.mktemp("demo")).parent
    rivers, weirs = gpd.read_file(folder / "rivers.gpkg"), pd.read_csv(folder / "obstacles.csv")
    weirs.loc[:2, "obstacle_id"] = NASTY
    rivers = rivers.assign(unit=rivers.unit.replace("South", UNIT), fid="mine")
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
    assert 900 < len(json.loads(page.partition('id="data">')[2].partition("</script>")[0])["ids"]) <= 1000


@pytest.mark.parametrize(
    ("sizes", "shown"), [(range(300), 100), ([5] * 300, 300), ([1] * 150 + [5] * 140 + [9] * 10, 150)]
)
def test_ties_do_not_empty_a_thinned_map(sizes, shown):
    least = report.legends.least_drawn(list(sizes), most=100)
    assert sum(size > least for size in sizes) == shown


def test_the_report_opens_offline_and_a_click_shows_a_reach(fit, results, need):
    need(shutil.which("chromedriver"), "no browser: apt-get install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-background-networking disable-component-update window-size=1200,1400"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.get((results / "report.html").as_uri())
        browser.find_element("id", "in").click()
        browser.find_element("id", "map").click()
        WebDriverWait(browser, 10).until(lambda _: "Density" in browser.find_element("id", "reach").text)
        cells = [cell.text for cell in browser.find_elements("css selector", "#reach td")]
        assert UNIT in browser.find_element("tag name", "body").text
        assert (browser.find_elements("id", "x"), browser.get_log("browser")) == ([], [])
        events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in asked if not url.startswith(("data:", "chrome"))} == {(results / "report.html").as_uri()}
    reaches = fit.reaches().set_index("reach_id")
    assert float(cells[5]) == pytest.approx(reaches.density_100m2[int(cells[1])], rel=0.006)
    centre = gpd.points_from_xy(*reaches.total_bounds.reshape(2, 2).mean(axis=0)[:, None])[0]
    assert reaches.geometry[int(cells[1])].distance(centre) < reaches.distance(centre).min() + 300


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
