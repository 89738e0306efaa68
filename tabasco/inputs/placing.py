"""Put obstacles and surveys on a network, and say why any are left out."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco.common.ids import as_text, find
from tabasco.common.input_problems import InputProblems
from tabasco.common.protocols import is_complete
from tabasco.inputs.points import Points
from tabasco.inputs.record import left_out
from tabasco.inputs.sources import ObstacleSource, PointSource
from tabasco.network.outlets import ON_THE_LINE_M
from tabasco.network.snap import choose_reaches, contradicted, put_on

OTHER_BASIN = "its basin is not in basins"
_TOO_FAR = "it is farther than max_snap_m from any reach"
_HUGE_SURVEY_M2 = 10_000


def above_outlets(points: Points, reaches: gpd.GeoDataFrame, seaward: pd.DataFrame) -> Points:
    """Where an outlet cuts a line, points on the part beyond are left out, and positions are of the part that stays."""
    if seaward.empty:
        return points
    frame = points.frame
    beyond = seaward.line.to_numpy()
    row = find(frame.reach_id, seaward.reach_id)
    share = np.append(seaward.share, 0)[row]
    position = frame.position.to_numpy()
    beyond_m = np.append(shapely.length(beyond) / seaward.share, 0)[row] * (share - position)

    is_loose = frame.geometry.notna() & ~frame.geometry.is_empty
    is_loose &= frame.reach_id.isna() | ((row >= 0) & frame.position.isna())
    where = frame.geometry[is_loose].to_numpy()
    to_river_m, to_beyond_m = (
        shapely.STRtree(lines).query_nearest(where, return_distance=True, all_matches=False)[1]
        for lines in (reaches.geometry.to_numpy(), beyond)
    )
    beyond_m[is_loose] = to_river_m - to_beyond_m
    is_seaward = (beyond_m > ON_THE_LINE_M) & (points.reasons == "")
    return points._replace(
        frame=frame.assign(position=np.maximum(position - share, 0) / (1 - share)),
        reasons=np.where(is_seaward, "it lies seaward of an outlet", points.reasons),
    )


def place(
    points: Points,
    what: str,
    settings: PointSource,
    reaches: gpd.GeoDataFrame,
    kept: gpd.GeoDataFrame,
    problems: InputProblems,
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """The points that land on the `kept` ones among `reaches`, and the account of the others."""
    problems.extend(points.notes)
    reasons = points.reasons.copy()
    wanted = points.reasons == ""
    unknown = (find(points.frame.reach_id, reaches.reach_id) < 0) & points.frame.reach_id.notna().to_numpy()
    points.table.refuse(unknown & wanted, "reach_id", "is unknown: no reach has that id. Correct it.")
    frame = points.frame[wanted]
    row = choose_reaches(reaches, frame, settings.max_snap_m, settings.snap == "evidence", what, problems)
    is_astray = np.zeros(len(frame), bool)
    if what == "obstacles" and isinstance(settings, ObstacleSource):
        is_astray = contradicted(reaches, frame, row, settings.snap == "evidence", problems)
    faults = {
        "it has no place": (row < 0) & frame.geometry.isna().to_numpy(),
        _TOO_FAR: row < 0,
        "it seems to stand on a stream that the network lacks": is_astray,
        "its reach does not lead to the sea": ~reaches.reaches_sea.to_numpy()[row],
        OTHER_BASIN: ~reaches.reach_id.isin(kept.reach_id).to_numpy(bool)[row],
    }
    fault = np.select(list(faults.values()), list(faults), "")
    reasons[wanted] = fault
    problems.add(what, frame.iloc[:, 0][fault == _TOO_FAR], "too far from any reach", frame.geometry[fault == _TOO_FAR])
    excluded = left_out(what, points.frame.iloc[:, 0][reasons != ""], reasons[reasons != ""])
    return put_on(reaches, frame[fault == ""], row[fault == ""]), excluded


def place_surveys(
    points: Points, settings: PointSource, reaches: gpd.GeoDataFrame, kept: gpd.GeoDataFrame, problems: InputProblems
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """Surveys with no `site_id` share a site when they share a place."""
    surveys, excluded = place(points, "surveys", settings, reaches, kept, problems)
    if surveys.site_id.isna().any():
        spot = as_text(surveys.reach_id) + "@" + as_text(surveys.position.round(4))
        surveys["site_id"] = as_text(surveys.site_id).fillna(spot)
    huge = surveys[
        surveys.protocol.isin([name for name in surveys.protocol.unique() if is_complete(name)])
        & (surveys.area_m2 > _HUGE_SURVEY_M2)
    ]
    problems.add(
        "surveys", huge.operation_id, "marked complete, but over a hectare", huge.geometry, "Consider max_area_m2."
    )
    return surveys, excluded
