import geopandas as gpd
import numpy as np
import pandas as pd
import psycopg
import pytest
import shapely
from psycopg import sql

from tabasco import InputError, Study
from tabasco.gis_io import limits
from tests.network.test_network import X, Y, fork
from tests.studies import PUBLISHED, estimates


def upload(url, name, layer):
    kinds = {"i": "bigint", "f": "float8"}
    columns = [
        sql.SQL("{} " + kinds.get(layer[c].dtype.kind, "text")).format(sql.Identifier(c)) for c in layer.columns[:-1]
    ]
    shapes = shapely.to_wkb(
        shapely.set_srid(layer.geometry.to_numpy(), layer.crs.to_epsg()), hex=True, include_srid=True
    )
    rows = pd.DataFrame(layer).assign(geometry=shapes).astype(object)
    with psycopg.connect(url) as connection:
        connection.execute(
            sql.SQL("create table {} ({}, geom geometry)").format(sql.Identifier(name), sql.SQL(",").join(columns))
        )
        with connection.cursor().copy(sql.SQL("copy {} from stdin").format(sql.Identifier(name))) as copy:
            for row in rows.where(rows.notna(), None).itertuples(index=False):
                copy.write_row(row)


@pytest.fixture(scope="module")
def reader(postgis):
    """The URL of a user who may only read."""
    upload(postgis, 'My "rivers"; x', fork())
    with psycopg.connect(postgis) as connection:
        connection.execute("create user reader password 'reader-secret' in role pg_read_all_data")
        connection.execute("create sequence counter; select topology.createtopology('net', 2154)")
        connection.execute('select topology.topogeo_addlinestring(\'net\', geom) from "My ""rivers""; x"')
    return postgis.replace("owner", "reader")


def test_tables_queries_and_topologies_are_read_and_no_password_is_stored(reader, tmp_path):
    network = {"source": reader, "layer": 'public.My "rivers"; x'}
    query = "select 123456789012345678 as obstacle_id, true as turbine, '5%' as note, 1.5 as height_m, "
    query += f"st_point({X + 250}, {Y}, 2154);"
    parameters = {"sigma_km": 2, "passability": 0.5, "confluence_exponent": 1, "log_recruitment[2000]": 5}
    fit = Study(network, {"source": reader, "query": query}, model=PUBLISHED, parameters=parameters).simulate()
    pd.testing.assert_frame_equal(fit.network.reaches, Study(fork()).network.reaches)
    found = fit.obstacles().loc[0, ["obstacle_id", "turbine", "note", "height_m", "position"]]
    assert found.tolist() == [123456789012345678, True, "5%", 1.5, 0.25]
    fit.save(tmp_path)
    assert not any(b"secret" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    edges = Study({"source": reader, "layer": "net"}).network
    assert sorted(edges.reaches.sea_distance_km) == [0, 0, 1, 1]


def test_a_service_file_is_honoured(reader, tmp_path, monkeypatch):
    keys = psycopg.conninfo.conninfo_to_dict(reader)
    (tmp_path / "services").write_text("[eels]\n" + "".join(f"{key}={value}\n" for key, value in keys.items()))
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    assert len(Study({"source": "postgresql://?service=eels", "layer": "net"}).network.reaches) == 4


@pytest.mark.parametrize(
    ("password", "keys", "message"),
    [
        ("wrong-secret", {"layer": "net"}, "authentication failed"),
        ("%zz-secret", {"layer": "net"}, "Percent-encode"),
        ("owner-secret", {"layer": "absent"}, "does not exist"),
        ("owner-secret", {"query": "select nextval('counter') as reach_id"}, "read-only"),
    ],
)
def test_errors_name_the_cause_and_not_the_password(postgis, reader, password, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        _ = Study({"source": postgis.replace("owner-secret", password), **keys}).network
    assert "secret" not in f"{caught.value} {caught.value.__context__}"


@pytest.mark.long
def test_brittany_gives_the_same_estimates_from_every_source(shared, postgis, tmp_path):
    study = Study.from_file(shared / "studies" / "brittany.toml")
    rivers = study.network.reaches[["reach_id", "length_km", "width_m", "catchment_km2", "geometry"]]
    points = {}
    for name in ("obstacles", "surveys"):
        table = pd.read_csv(shared / "data" / "brittany" / f"{name}.csv")
        points[name] = gpd.GeoDataFrame(
            table.drop(columns=["lon", "lat"]), geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326
        )
    for name, layer in {"rivers": rivers, **points}.items():
        upload(postgis, name, layer)
        layer.to_file(tmp_path / "all.gpkg", layer=name)
    rivers.to_crs(4326).to_parquet(tmp_path / "degrees.parquet")

    def fit(source, network=None):
        obstacles = {"source": source, "layer": "obstacles", "snap": "nearest"}
        surveys = {
            "source": source,
            "layer": "surveys",
            "snap": "nearest",
            "protocols": ["complete"],
            "years": [1990, 2025],
            "max_area_m2": 5000,
        }
        return estimates(
            Study(network or {"source": source, "layer": "rivers"}, obstacles, surveys, model=PUBLISHED).fit()
        )

    expected = estimates(study.fit())
    for source in (postgis, tmp_path / "all.gpkg"):
        np.testing.assert_allclose(fit(source).estimate, expected.estimate, rtol=1e-6)
    moved = (fit(postgis, tmp_path / "degrees.parquet").estimate - expected.estimate) / expected.se
    assert moved.abs().max() < 0.1


@pytest.fixture(scope="module")
def narrow(postgis):
    """The keywords of a user with a right to one schema alone, on a server that keeps New Zealand's time."""
    upload(postgis, "Lines", fork()[["reach_id", "geometry"]])
    with psycopg.connect(postgis) as connection:
        connection.execute('create schema "Eel data"; alter table "Lines" set schema "Eel data"')
        connection.execute('create table "Eel data".widths as select reach_id, 7 as width_m from "Eel data"."Lines"')
        connection.execute(
            "create user narrow password 'narrow secret'; alter user narrow set timezone = 'Pacific/Auckland'"
        )
        connection.execute(
            'grant usage on schema "Eel data" to narrow; grant select on all tables in schema "Eel data" to narrow'
        )
    port = psycopg.conninfo.conninfo_to_dict(postgis)["port"]
    return f"host=127.0.0.1 port={port} dbname=postgres user=narrow password='narrow secret'"


@pytest.mark.parametrize("form", ["{}", "PG:{}", 'PG:"{}"'])
def test_keywords_quoted_layers_and_a_table_of_attributes_work_with_few_rights(narrow, tmp_path, form):
    keys = f"[network]\nsource = '''{form.format(narrow)} '''\nlayer = '\"Eel data\".\"Lines\"'\n"
    for attributes in ("'Eel data.widths'", "{ query = 'select * from \"Eel data\".widths' }"):
        (tmp_path / "study.toml").write_text(f"{keys}attributes = {attributes}")
        assert Study.from_file(tmp_path / "study.toml").network.reaches.width_m.tolist() == [7] * 4
    with pytest.raises(InputError, match="authentication failed") as caught:
        _ = Study({"source": form.format(narrow.replace("narrow secret", "wrong secret")), "layer": "a"}).network
    assert "secret" not in str(caught.value)


def test_keywords_reach_no_result_and_no_export_message(postgis, narrow, tmp_path, cli):
    network = {"source": f"PG:{narrow} tables=Lines active_schema='Eel data'", "attributes": "Eel data.widths"}
    parameters = {"sigma_km": 2, "confluence_exponent": 1, "log_recruitment[2000]": 5}
    Study(network, model=PUBLISHED, parameters=parameters).simulate().save(tmp_path)
    assert not any(b"secret" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    outcome = cli(
        "export", tmp_path, "--out", psycopg.conninfo.make_conninfo(postgis, sslmode="disable"), "--schema", "kw"
    )
    assert (outcome.status, "secret" in outcome.out + outcome.err) == (0, False)


@pytest.mark.parametrize("ending", [" -- the last", "; -- it's the last\n", " /* last; */ ;"])
def test_a_query_may_end_in_a_comment_and_the_servers_zone_plays_no_part(narrow, ending):
    query = "select '--;' as operation_id, timestamptz '2019-12-31 20:00+00' as date, "
    query += "9 as area_m2, 1 as count, 'a' as reach_id"
    surveys = Study(fork(), surveys={"source": narrow, "query": query + ending}).surveys
    assert surveys.loc[0, ["operation_id", "year"]].tolist() == ["--;", 2019]


def test_curves_are_straightened_and_too_many_rows_are_refused(narrow, monkeypatch):
    arc = f"select 1 as reach_id, 'SRID=2154;CIRCULARSTRING({X} {Y + 2000},{X + 1000} {Y + 1000},{X} {Y})'::geometry"
    assert Study({"source": narrow, "query": arc}).network.reaches.length_km[0] == pytest.approx(np.pi, rel=1e-3)
    monkeypatch.setattr(limits, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="too many rows"):
        _ = Study({"source": narrow, "layer": "Eel data.Lines"}).network
