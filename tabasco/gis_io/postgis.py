"""Read a table, a query or a topology's edges from PostGIS. No message repeats the connection."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import shapely

from tabasco.common.errors import InputError, TabascoError
from tabasco.gis_io import limits

_ARROW_TYPES = {"bool": pa.bool_()} | dict.fromkeys(("int2", "int4", "int8"), pa.int64())
_ARROW_TYPES |= dict.fromkeys(("float4", "float8"), pa.float64())
_URL = re.compile(r"(?i)\s*(?:PG:)?(?:jdbc:)?postgres(?:ql)?(?:\+\w+)?://")
_KEYWORDS = re.compile(
    r"(?i)\s*(PG:|(host|hostaddr|port|dbname|user|password|passfile|service|sslmode|connect_timeout|options)\s*=)"
)
_GDAL_KEYS = re.compile(r"(?i)(?:^|\s)(tables|schemas|active_schema)\s*=\s*('[^']*'|\S+)")
_NAME = r"""("(?:[^"]|"")+"|[^".]+)"""
_SQL_TOKENS = re.compile(r"""(?s)--[^\n]*|/\*.*?\*/|\b[eE]'(?:[^'\\]|\\.)*'|'[^']*'|"[^"]*"|(\$\w*\$).*?\1|\S""")


def is_database(source: object) -> bool:
    """A URL, libpq's keywords (`host=… dbname=…`), or GDAL's form of either (`PG:…`)."""
    if not isinstance(source, str):
        return False
    is_partitioned_file = re.fullmatch(r"(?!password)\w+=[^\s=]+/\S+\.\w+", source)
    return bool(_URL.match(source) or (_KEYWORDS.match(source) and not is_partitioned_file))


def _for_libpq(source: str) -> str:
    if scheme := _URL.match(source):
        return "postgresql://" + source[scheme.end() :]
    keywords = re.sub(r"""(?is)^\s*PG:\s*(?:"(.*)"\s*$)?""", r"\1", source)
    return _GDAL_KEYS.sub("", keywords)


def _gdal_layer(source: str, layer: str | None) -> str | None:
    """GDAL's form may name the table and its schema."""
    keys = {key.lower(): value.strip("'\"") for key, value in _GDAL_KEYS.findall(source)}
    layer = layer or keys.get("tables")
    schema = keys.get("active_schema") or keys.get("schemas")
    return f"{schema}.{layer}" if layer and schema and "." not in layer else layer


@contextmanager
def connected(source: str, task: str, failure: type[TabascoError]) -> Iterator[Any]:
    """One transaction, committed if all ends well."""
    try:
        import psycopg
    except ImportError:
        raise InputError(
            'PostGIS needs psycopg. In the source folder of tabasco, run: pip install ".[postgis]"'
        ) from None
    url = _for_libpq(source)
    server, _, rest = url.partition("://")[2].partition("/") if _URL.match(url) else ("", "", "")
    try:
        psycopg.conninfo.conninfo_to_dict(url)
        readable = server.count("@") < 2 and "@" not in rest  # or part of a password would be taken for a host
    except (psycopg.Error, ValueError):
        readable = False
    if not readable:
        raise InputError(
            "The PostGIS connection is not valid. Percent-encode signs such as @, / and % in a URL; among keywords, "
            "put single quotes round a value with spaces; or use PGPASSWORD."
        )
    try:
        with psycopg.connect(url, client_encoding="utf8") as connection:
            yield connection
        return
    except (psycopg.Error, UnicodeError) as error:
        cause = str(error).strip().partition("\n")[0]
    raise failure(f"PostGIS could not {task}: {cause}. Check the connection, the names and your rights.")


def read_postgis(url: str, layer: str | None, query: str | None) -> pd.DataFrame:
    layer = layer if query else _gdal_layer(url, layer)
    if bool(layer) == bool(query):
        raise InputError('A postgresql:// source needs either layer = "schema.table" or query = "select …".')
    with connected(url, f"give {layer or 'the query'}", InputError) as connection:
        from psycopg import sql

        connection.read_only = True
        connection.execute("set datestyle = iso; set extra_float_digits = 3; set timezone = 'UTC'")
        selection = _selection(connection, layer) if layer else sql.SQL(_without_ending(str(query)))
        # Prepared, the text can hold only one statement.
        counting = sql.SQL("select count(*) from (select 1 from ({}\n) as given limit {}) as counted")
        rows = connection.execute(counting.format(selection, limits.MOST_ROWS + 1), prepare=True).fetchone()[0]
        limits.within_limit(f"{layer or 'The query'} in PostGIS", rows)
        return _copy(connection, selection)


def _without_ending(query: str) -> str:
    """Without the semicolons and comments that follow its last word."""
    words = [word for word in _SQL_TOKENS.finditer(query) if not word[0].startswith(("--", "/*", ";"))]
    return query[: words[-1].end()] if words else ""


def _names(layer: str) -> list[str]:
    """The schema, if there is one, and the table. Either may be in double quotes, as in SQL."""
    parts = re.fullmatch(rf"{_NAME}(?:\.{_NAME})?", layer)
    if parts is None:
        return layer.split(".", 1)
    return [name[1:-1].replace('""', '"') if name.startswith('"') else name for name in parts.groups() if name]


def _selection(connection: Any, layer: str) -> Any:
    from psycopg import sql

    names = _names(layer)
    edges = "select 1 from pg_tables where schemaname = %s and tablename = 'edge_data'"  # which any role may read
    if len(names) == 1 and connection.execute(edges, names).fetchone():
        return sql.SQL("select edge_id as reach_id, geom from {} order by 1").format(
            sql.Identifier(*names, "edge_data")
        )
    return sql.SQL("select * from {}").format(sql.Identifier(*names))


def _shapes(connection: Any, hex_shapes: np.ndarray) -> np.ndarray:
    """Shapely has no curves, so the server straightens them."""
    try:
        return shapely.from_wkb(hex_shapes)
    except (NotImplementedError, shapely.errors.GEOSException):
        straighten = (
            "select st_curvetoline(shape::geometry)::text "
            "from unnest(%s::text[]) with ordinality as given(shape, n) order by n"
        )
        straight = [shape for (shape,) in connection.execute(straighten, [hex_shapes.tolist()])]
    try:
        return shapely.from_wkb(np.array(straight, object))
    except (NotImplementedError, shapely.errors.GEOSException) as error:
        raise InputError(f"The PostGIS source has a shape that cannot be read ({error}). Select valid ones.") from None


def _copy(connection: Any, selection: Any) -> pd.DataFrame:
    from psycopg import sql

    columns = connection.execute(
        sql.SQL("select * from ({}\n) as given limit 0").format(selection), prepare=True
    ).description
    names = [column.name for column in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The PostGIS query has two columns '{twice[0]}'. Select one, or rename one with as.")
    kinds = dict(
        connection.execute("select oid, typname from pg_type where oid = any(%s)", [[c.type_code for c in columns]])
    )
    data = io.BytesIO()
    with connection.cursor().copy(sql.SQL("copy ({}\n) to stdout (format csv, header)").format(selection)) as copy:
        for block in copy:
            data.write(block)
    types = {column.name: _ARROW_TYPES.get(kinds[column.type_code], pa.string()) for column in columns}
    options = pyarrow.csv.ConvertOptions(
        column_types=types, null_values=[""], strings_can_be_null=True, true_values=["t"], false_values=["f"]
    )
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data.getvalue()),
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert_options=options,
    )
    frame = table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}.get)
    spatial = [column.name for column in columns if kinds[column.type_code] in ("geometry", "geography")]
    if not spatial:
        return frame
    if len(spatial) > 1:
        raise InputError(f"The PostGIS source has the geometries {', '.join(spatial)}. Give a query that selects one.")
    shapes = _shapes(connection, frame.pop(spatial[0]).to_numpy(object, na_value=None))
    srids = set(shapely.get_srid(shapes).tolist()) - {-1}
    if len(srids) > 1:
        raise InputError(f"The PostGIS source mixes the SRIDs {sorted(srids)}. Give a query that uses ST_Transform.")
    found = connection.execute(
        "select auth_name, auth_srid, srtext from spatial_ref_sys where srid = any(%s)", [list(srids)]
    ).fetchone()
    crs = found and (f"EPSG:{found[1]}" if found[0] == "EPSG" else found[2])
    return gpd.GeoDataFrame(frame, geometry=shapes, crs=crs)
