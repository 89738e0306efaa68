"""Read and build a network whose groups of basins come in separate files, each on its own and side by side."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import geopandas as gpd
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import as_text, list_a_few
from tabasco.common.input_problems import InputProblems
from tabasco.common.threads import in_threads
from tabasco.inputs.reaches import Reaches, read_reaches
from tabasco.inputs.sources import NetworkSource
from tabasco.network.reaches import complete_reaches

T = TypeVar("T")
R = TypeVar("R")


def _each(work: Callable[[T, InputProblems], R], parts: Sequence[T], problems: InputProblems) -> list[R]:
    own = [InputProblems() for _ in parts]
    results = in_threads(lambda pair: work(*pair), zip(parts, own, strict=True))
    for found in own:
        problems.extend(found)
    return results


def read_parts(settings: NetworkSource, problems: InputProblems) -> list[Reaches]:
    """All in the coordinates of the first, and with ids of one type."""
    first, *others = _each(read_reaches, settings.parts(), problems)
    if not others:
        return [first]
    parts, ids = [], pd.concat([as_text(part.frame.reach_id) for part in (first, *others)], keys=range(len(others) + 1))
    repeated = ids.duplicated()
    numbered = all(pd.api.types.is_integer_dtype(part.frame.reach_id) for part in (first, *others))
    for k, part in enumerate((first, *others)):
        frame = part.frame
        if (frame.crs is None) != (first.frame.crs is None):
            raise InputError(f"Only one of {first.name} and {part.name} has geometry. Give it to both, or to neither.")
        if len(twice := ids.loc[k][repeated.loc[k]]):
            raise InputError(
                f"{part.name}: reach_id {list_a_few(twice)} is also in an earlier file. Give each its own."
            )
        frame = frame if frame.crs == first.frame.crs else frame.to_crs(first.frame.crs)
        parts.append(part._replace(frame=frame if numbered else frame.assign(reach_id=ids.loc[k])))
    return parts


def merged(parts: Sequence[Reaches]) -> Reaches:
    """What the parts say together of their rows and their files."""
    if len(parts) == 1:
        return parts[0]
    return parts[0]._replace(
        frame=pd.concat([part.frame[["geometry"]] for part in parts], ignore_index=True),
        hashes={f"{key} {k}": digest for k, part in enumerate(parts, 1) for key, digest in part.hashes.items()},
        dropped=[rows for part in parts for rows in part.dropped],
    )


def build_parts(parts: Sequence[Reaches], tolerance_m: float, problems: InputProblems) -> gpd.GeoDataFrame:
    built = _each(
        lambda part, own: complete_reaches(part.frame, part.name, part.outlets, tolerance_m, own), parts, problems
    )
    return pd.concat(built, ignore_index=True)
