"""Read a table, a query or a topology's edges from PostGIS. No message repeats the URL, for its password's sake."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import shapely

from tabasco.common.errors import InputError, TabascoError

_ARROW_TYPES = {"bool": pa.bool_()} | dict.fromkeys(("int2", "int4", "int8"), pa.int64())
_ARROW_TYPES |= dict.fromkeys(("float4", "float8"), pa.float64())


def is_database(source: object) -> bool:
    return isinstance(source, str) and source.startswith(("postgresql://", "postgres://"))


@contextmanager
def connected(url: str, task: str, failure: type[TabascoError]) -> Iterator[Any]:
    """One transaction, committed if all ends well."""
    try:
        import psycopg
    except ImportError:
        raise InputError(
            'PostGIS needs psycopg. In the source folder of tabasco, run: pip install ".[postgis]"'
        ) from None
    server, _, rest = url.partition("://")[2].partition("/")
    try:
        psycopg.conninfo.conninfo_to_dict(url)
        readable = server.count("@") < 2 and "@" not in rest  # or part of a password would be taken for a host
    except psycopg.Error:
        readable = False
    if not readable:
        raise InputError(
            "The postgresql:// URL is not valid. Percent-encode signs such as @, / and %, or use PGPASSWORD."
        )
    try:
        with psycopg.connect(url, client_encoding="utf8") as connection:
            yield connection
        return
    except psycopg.Error as error:
        cause = str(error).strip().splitlines()[0]
    raise failure(f"PostGIS could not {task}: {cause}. Check the URL, the names and your rights.")


def read_postgis(url: str, layer: str | None, query: str | None) -> pd.DataFrame:
    if bool(layer) == bool(query):
        raise InputError('A postgresql:// source needs either layer = "schema.table" or query = "select …".')
    with connected(url, f"give {layer or 'the query'}", InputError) as connection:
        from psycopg import sql

        connection.read_only = True
        connection.execute("set datestyle = iso; set extra_float_digits = 3")
        selection = _selection(connection, layer) if layer else sql.SQL(str(query).strip().rstrip(";"))
        return _copy(connection, selection)


def _selection(connection: Any, layer: str) -> Any:
    from psycopg import sql

    if connection.execute("select to_regclass('topology.topology')").fetchone()[0]:
        edges = "select 1 from pg_tables where schemaname = %s and tablename = 'edge_data'"
        if connection.execute(edges, [layer]).fetchone():
            return sql.SQL("select edge_id as reach_id, geom from {} order by 1").format(
                sql.Identifier(layer, "edge_data")
            )
    return sql.SQL("select * from {}").format(sql.Identifier(*layer.split(".", 1)))


def _copy(connection: Any, selection: Any) -> pd.DataFrame:
    from psycopg import sql

    # Prepared, the text can hold only one statement.
    columns = connection.execute(
        sql.SQL("select * from ({}\n) as given limit 0").format(selection), prepare=True
    ).description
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
    shapes = shapely.from_wkb(frame.pop(spatial[0]).to_numpy(object, na_value=None))
    srids = set(shapely.get_srid(shapes).tolist()) - {-1}
    if len(srids) > 1:
        raise InputError(f"The PostGIS source mixes the SRIDs {sorted(srids)}. Give a query that uses ST_Transform.")
    found = connection.execute(
        "select auth_name, auth_srid, srtext from spatial_ref_sys where srid = any(%s)", [list(srids)]
    ).fetchone()
    crs = found and (f"EPSG:{found[1]}" if found[0] == "EPSG" else found[2])
    return gpd.GeoDataFrame(frame, geometry=shapes, crs=crs)
