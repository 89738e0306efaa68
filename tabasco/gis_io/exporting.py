"""Write a set of tables to PostGIS, or to a folder of GeoParquet, Shapefile or CSV files."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from tabasco.common.errors import OutputError
from tabasco.gis_io.atomic import replacing
from tabasco.gis_io.postgis import connected
from tabasco.gis_io.writing import write_csv

FORMATS = ("parquet", "shapefile", "csv")
_MARKER = "export.json"
_SQL_TYPES = {"b": "boolean", "i": "bigint", "u": "bigint", "f": "double precision"}
_ROWS_AT_ONCE = 200_000


def _spatial(table: pd.DataFrame) -> bool:
    return isinstance(table, gpd.GeoDataFrame) and table.crs is not None


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table.drop(columns="geometry", errors="ignore"))


def short_names(names: Iterable[str], limit: int) -> dict[str, str]:
    """Names of at most `limit` bytes that differ even without regard to case. Those that fit are served first."""
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: len(name.encode()) > limit):
        endings = ("" if k == 1 else f"_{k}" for k in range(1, len(found) + 2))
        options = (name.encode()[: limit - len(ending)].decode(errors="ignore") + ending for ending in endings)
        found[name] = next(option for option in options if option.lower() not in map(str.lower, found.values()))
    return found


def export_files(tables: Mapping[str, pd.DataFrame], folder: Path, kind: str) -> None:
    """Tables with no geometry go beside Shapefiles as CSV."""
    cut: list[tuple[str, str, str]] = []
    with replacing(folder, _MARKER) as staged:
        for name, table in tables.items():
            if kind == "parquet":
                (table if _spatial(table) else _plain(table)).to_parquet(staged / f"{name}.parquet", index=False)
            elif kind == "shapefile" and _spatial(table):
                short = short_names(_plain(table), 10)
                cut += [(name, long, field) for long, field in short.items() if long != field]
                # A Shapefile has no dates with times, and its readers round whole numbers of 18 digits.
                as_text = {
                    c: "str"
                    for c in short
                    if table[c].dtype.kind == "M" or (table[c].dtype.kind == "i" and (table[c].abs() > 1e15).any())
                }
                table.astype(as_text).rename(columns=short).to_file(staged / f"{name}.shp", index=False)
            else:
                write_csv(_plain(table), staged / f"{name}.csv")
        if kind == "shapefile":
            write_csv(pd.DataFrame(cut, columns=["table", "column", "field"]), staged / "field_names.csv")
        (staged / _MARKER).write_text(json.dumps({"format_version": 1, "format": kind, "tables": list(tables)}))


def export_postgis(tables: Mapping[str, pd.DataFrame], url: str, schema: str, replace: bool) -> None:
    """In one transaction, so that a failure changes nothing."""
    with connected(url, "take the export", OutputError) as connection:
        from psycopg import sql

        present = "select tablename from pg_tables where schemaname = %s and tablename = any(%s) order by 1"
        found = [name for (name,) in connection.execute(present, [schema, list(tables)])]
        if found and not replace:
            raise OutputError(
                f"The schema {schema} already has {', '.join(found)}. Choose another schema, or ask to replace them."
            )
        if not connection.execute("select 1 from pg_namespace where nspname = %s", [schema]).fetchone():
            connection.execute(sql.SQL("create schema {}").format(sql.Identifier(schema)))
        for name, table in tables.items():
            if name in found:
                connection.execute(sql.SQL("drop table {}").format(sql.Identifier(schema, name)))
            _copy_in(connection, sql.Identifier(schema, name), table)


def _copy_in(connection: Any, target: Any, table: pd.DataFrame) -> None:
    from psycopg import sql

    rows = _plain(table)
    names = short_names([*rows, "geometry"], 63)
    columns = [
        sql.SQL("{} " + _SQL_TYPES.get(rows[c].dtype.kind, "text")).format(sql.Identifier(names[c])) for c in rows
    ]
    if _spatial(table):
        srid = table.crs.to_epsg()
        shapes = (table.geometry if srid else table.geometry.to_crs(4326)).to_numpy()
        rows["geometry"] = shapely.to_wkb(shapely.set_srid(shapes, srid or 4326), hex=True, include_srid=True)
        kind = "LineString" if (table.geom_type == "LineString").any() else "Point"
        columns.append(
            sql.SQL("{} geometry({}, {})").format(sql.Identifier(names["geometry"]), sql.SQL(kind), srid or 4326)
        )
    connection.execute(sql.SQL("create table {} ({})").format(target, sql.SQL(", ").join(columns)))
    with connection.cursor().copy(sql.SQL("copy {} from stdin (format csv)").format(target)) as copy:
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            copy.write(
                rows.iloc[first : first + _ROWS_AT_ONCE].to_csv(index=False, header=False, lineterminator="\r\n")
            )
    if _spatial(table):
        connection.execute(
            sql.SQL("create index on {} using gist ({})").format(target, sql.Identifier(names["geometry"]))
        )
