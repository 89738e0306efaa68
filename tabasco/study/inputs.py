"""From the sources that a study names to a network, the surveys on it, and an account of every row."""

import logging
import time
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from tabasco.errors import InputError
from tabasco.gis_io.points import Points, read_obstacles, read_surveys
from tabasco.gis_io.reaches import read_reaches
from tabasco.gis_io.settings import NetworkSource, ObstacleSource, SurveySource
from tabasco.ids import as_text, find
from tabasco.network import Network
from tabasco.network.reaches import complete_reaches
from tabasco.network.snap import snap
from tabasco.results.record import Record, left_out, tally

_log = logging.getLogger(__name__)
_OTHER_BASIN = "its basin is not in basins"


@dataclass(frozen=True)
class Inputs:
    network: Network
    surveys: gpd.GeoDataFrame
    record: Record


def read_inputs(network: NetworkSource, obstacles: ObstacleSource | None, surveys: SurveySource | None) -> Inputs:
    _log.info("Reading the inputs")
    started, warnings = time.perf_counter(), list[str]()
    given = read_reaches(network)
    no_obstacles = ObstacleSource(source=pd.DataFrame(columns=["obstacle_id"]))
    no_surveys = SurveySource(source=pd.DataFrame(columns=["operation_id", "year", "area_m2", "count"]))
    barriers = read_obstacles(obstacles or no_obstacles, given.frame.crs)
    operations = read_surveys(surveys or no_surveys, given.frame.crs)
    read = time.perf_counter()

    _log.info("Building the network")
    reaches = complete_reaches(given.frame, given.name, warnings)
    # Points are placed on the whole network, so that one in a basin left out is not drawn to a basin that is kept.
    chosen = Network(reaches, barriers.frame.iloc[:0])
    chosen = chosen if network.basins is None else chosen.select(network.basins)
    placed_obstacles, lost_obstacles = _place(barriers, "obstacles", obstacles or no_obstacles, reaches, chosen.reaches)
    placed_surveys, lost_surveys = place_surveys(operations, surveys or no_surveys, reaches, chosen.reaches)
    if surveys and placed_surveys.empty:
        raise InputError(f"{operations.table.name}: no surveys are left. {_why(lost_surveys)}")
    if len(barriers.frame) and placed_obstacles.empty:
        warnings.append(f"No obstacle is used. {_why(lost_obstacles)}")
    built = Network(chosen.reaches, placed_obstacles)
    _log.info("%s pieces of river, %s surveys", f"{len(built.pieces.end):,}", f"{len(placed_surveys):,}")

    excluded = [
        left_out("reaches", reaches.reach_id[~reaches.reach_id.isin(built.reaches.reach_id)], _OTHER_BASIN),
        left_out("attributes", given.unmatched, "no reach has its id"),
        lost_obstacles,
        lost_surveys,
    ]
    named = [("obstacles", barriers, obstacles), ("surveys", operations, surveys)]
    record = Record(
        excluded=pd.concat(excluded, ignore_index=True),
        warnings=warnings,
        hashes=given.hashes | {name: points.table.digest for name, points, source in named if source},
        seconds={"read": read - started, "build": time.perf_counter() - read},
        sources={"network": network.stored()} | {name: source.stored() for name, _, source in named if source},
        other_reaches=None if network.basins is None else reaches[~reaches.reach_id.isin(built.reaches.reach_id)],
    )
    return Inputs(built, placed_surveys, record)


def place_surveys(
    points: Points, settings: SurveySource, reaches: gpd.GeoDataFrame, chosen: gpd.GeoDataFrame
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """Surveys with no `site_id` share a site when they share a place."""
    surveys, excluded = _place(points, "surveys", settings, reaches, chosen)
    if surveys.site_id.isna().any():
        place = as_text(surveys.reach_id) + "@" + as_text(surveys.position.round(4))
        surveys["site_id"] = as_text(surveys.site_id).fillna(place)
    return surveys, excluded


def _place(
    points: Points,
    what: str,
    settings: ObstacleSource | SurveySource,
    reaches: gpd.GeoDataFrame,
    chosen: gpd.GeoDataFrame,
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    frame, reasons = points.frame, points.reasons.copy()
    unknown = (find(frame.reach_id, reaches.reach_id) < 0) & frame.reach_id.notna().to_numpy()
    points.table.refuse(unknown & (reasons == ""), "reach_id", "is unknown: no reach has that id. Correct it.")
    placed, reasons[points.reasons == ""] = snap(reaches, frame[reasons == ""], settings.max_snap_m)
    inside = placed.reach_id.isin(chosen.reach_id).to_numpy(bool)
    reasons[reasons == ""] = np.where(inside, "", _OTHER_BASIN)
    return placed[inside].reset_index(drop=True), left_out(
        what, frame.iloc[:, 0][reasons != ""], reasons[reasons != ""]
    )


def _why(excluded: pd.DataFrame) -> str:
    if excluded.empty:
        return "The table has no rows."
    far = excluded.reason.str.contains("max_snap_m").any()
    advice = "Check the coordinates, their order and their crs." if far else "Check the rows, and the study's filters."
    return f"Left out: {tally(excluded)}. {advice}"
