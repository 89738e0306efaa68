"""Read and build a network from one file or from several. Files of whole basins are built side by side."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, find, list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.common.threads import in_threads
from tabasco.gis_io.places import PLACE_COLUMNS, read_points
from tabasco.gis_io.several_files import check_rows
from tabasco.gis_io.tables import Table
from tabasco.inputs.layouts.layout import OWN
from tabasco.inputs.reaches import Reaches, read_reaches
from tabasco.inputs.sources import NetworkSource
from tabasco.network.reaches import Built, complete_reaches
from tabasco.network.tree import Sea

T = TypeVar("T")
R = TypeVar("R")


def _each(work: Callable[[T, InputProblems], R], parts: Sequence[T], problems: InputProblems) -> list[R]:
    own = [InputProblems() for _ in parts]
    results = in_threads(lambda pair: work(*pair), zip(parts, own, strict=True))
    for found in own:
        problems.extend(found)
    return results


def read_parts(settings: NetworkSource, problems: InputProblems) -> list[Reaches]:
    """Parts that can be built apart, all in the coordinates of the first, and with ids of one type."""
    if not isinstance(settings.source, list) or settings.attributes is not None:
        return [read_reaches(settings, problems)]
    check_rows(settings.source, settings.layer)
    each_file = [settings.model_copy(update={"source": source}) for source in settings.source]
    parts = _made_alike(_each(read_reaches, each_file, problems))
    is_linked = ["downstream_id" in part.frame for part in parts]
    if any(is_linked) and not all(is_linked):
        if settings.outlets is not None:
            raise InputError(
                "With outlets, the files of a network must all have a downstream_id, or none. Make them alike."
            )
        return parts
    if all(is_linked) and settings.outlets is None and all(_is_closed(part.frame) for part in parts):
        return parts
    together = pd.concat([_with_text_links(part.frame) for part in parts], ignore_index=True)
    return [merged(parts)._replace(frame=together, name=f"{parts[0].name} (with {len(parts) - 1} more)")]


def _is_closed(reaches: pd.DataFrame) -> bool:
    return bool((find(reaches.downstream_id.dropna(), reaches.reach_id) >= 0).all())


def _with_text_links(reaches: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    return reaches.assign(downstream_id=as_text(reaches.downstream_id)) if "downstream_id" in reaches else reaches


def _made_alike(parts: Sequence[Reaches]) -> list[Reaches]:
    first = parts[0]
    own_ids = []
    rows_before = 0
    for part in parts:
        is_row_number = not part.has_ids and pd.api.types.is_integer_dtype(part.frame.reach_id)
        own_ids.append(part.frame.reach_id + rows_before if is_row_number else part.frame.reach_id)
        rows_before += len(part.frame) + sum(len(ids) for _, ids, _ in part.dropped)
    as_texts = pd.concat([as_text(ids) for ids in own_ids], keys=range(len(parts)))
    repeated = as_texts.duplicated()
    are_numbers = all(pd.api.types.is_integer_dtype(ids) for ids in own_ids)
    alike = []
    for number, part in enumerate(parts):
        if (part.frame.crs is None) != (first.frame.crs is None):
            raise InputError(f"Only one of {first.name} and {part.name} has geometry. Give it to both, or to neither.")
        if len(twice := as_texts.loc[number][repeated.loc[number]]):
            raise InputError(
                f"{part.name}: reach_id {list_a_few(twice)} is also in an earlier file. Give each its own."
            )
        if part.frame.crs != first.frame.crs:
            part = part._replace(frame=part.frame.to_crs(first.frame.crs), coast=part.coast.to_crs(first.frame.crs))
        ids = own_ids[number] if are_numbers else as_texts.loc[number]
        alike.append(part._replace(frame=part.frame.assign(reach_id=ids)))
    return alike


def merged(parts: Sequence[Reaches]) -> Reaches:
    """What the parts say together of their rows and their files."""
    if len(parts) == 1:
        return parts[0]
    return parts[0]._replace(
        frame=pd.concat([part.frame[["geometry"]] for part in parts], ignore_index=True),
        coast=pd.concat([part.coast for part in parts]),
        hashes={f"{key} {k}": digest for k, part in enumerate(parts, 1) for key, digest in part.hashes.items()},
        dropped=[rows for part in parts for rows in part.dropped],
    )


def read_outlets(settings: NetworkSource, given: Reaches) -> tuple[np.ndarray | None, dict[str, str | None]]:
    """The points, in the network's coordinates, and the digest of their source."""
    if settings.outlets is None:
        return None, {}
    table = Table(settings.outlets, "outlets", PLACE_COLUMNS)
    points = read_points(table, None, given.frame.geometry)
    if points is None or points.isna().any() or points.empty:
        raise InputError(f"{table.name} does not say where each outlet is. Give points, or lon and lat, or x and y.")
    return points.to_numpy(), {"outlets": table.digest}


def build_parts(
    parts: Sequence[Reaches], outlets: np.ndarray | None, tolerance_m: float, problems: InputProblems
) -> Built:
    def build(part: Reaches, own: InputProblems) -> Built:
        coast = part.coast.dropna().to_numpy()
        sea = Sea(outlets, coast if len(coast) else None)
        return complete_reaches(part.frame, part.name, sea, tolerance_m, part.layout != OWN, own)

    tables = zip(*_each(build, parts, problems), strict=True)
    return Built(*(pd.concat(of_each_part, ignore_index=True) for of_each_part in tables))
