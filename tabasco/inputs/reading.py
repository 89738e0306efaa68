"""From the sources that a study names to a network, the surveys on it, and an account of every row."""

import logging
import sys
import time
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd

from tabasco.common.errors import InputError
from tabasco.common.ids import find
from tabasco.common.input_problems import InputProblems
from tabasco.inputs.layouts.layout import OWN
from tabasco.inputs.network_files import build_parts, merged, read_outlets, read_parts
from tabasco.inputs.placing import OTHER_BASIN, above_outlets, place, place_surveys
from tabasco.inputs.points import read_obstacles, read_surveys
from tabasco.inputs.raster_columns import with_rasters
from tabasco.inputs.record import Record, left_out, tally
from tabasco.inputs.sources import NetworkSource, ObstacleSource, SurveySource
from tabasco.inputs.still_water import with_still_water
from tabasco.network import Network
from tabasco.network.repaired_ways import name_obstacles

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inputs:
    network: Network
    surveys: gpd.GeoDataFrame
    lengths: pd.DataFrame | None
    water: pd.DataFrame | None
    record: Record


def sources_of(network: Any, obstacles: Any) -> tuple[NetworkSource, ObstacleSource | None]:
    """A `Network` or a networkx graph brings its own obstacles, unless others are given."""
    own = None
    if isinstance(network, Network):
        own = network.obstacles if len(network.obstacles) else None
        network = {"source": network.reaches, "layout": OWN}
    elif (nx := sys.modules.get("networkx")) and isinstance(network, nx.Graph):
        from tabasco.network.graph import from_graph

        reaches, own = from_graph(network)
        network = {"source": reaches, "layout": OWN}
    if obstacles is None and own is not None:
        obstacles = {"source": own.drop(columns="snap_distance_m", errors="ignore"), "exclude_types": (), "layout": OWN}
    obstacle_source = None if obstacles is None else ObstacleSource.of(obstacles, "[obstacles]")
    return NetworkSource.of(network, "[network]"), obstacle_source


def read_inputs(network: NetworkSource, obstacles: ObstacleSource | None, surveys: SurveySource | None) -> Inputs:
    _log.info("Reading the inputs")
    started = time.perf_counter()
    problems = InputProblems()
    parts = read_parts(network, problems)
    given = merged(parts)
    outlets, outlet_hashes = read_outlets(network, given)
    obstacle_rules = obstacles or ObstacleSource(source=pd.DataFrame(columns=["obstacle_id"]))
    survey_rules = surveys or SurveySource(source=pd.DataFrame(columns=["operation_id", "year", "area_m2", "count"]))
    barriers = read_obstacles(obstacle_rules, given.frame.geometry)
    operations = read_surveys(survey_rules, given.frame.geometry)
    read = time.perf_counter()

    _log.info("Building the network")
    reaches, ways_not_taken, seaward = build_parts(parts, outlets, network.tolerance_m, problems)
    reaches, raster_hashes = with_rasters(reaches, network.rasters, problems.warnings)
    barriers = above_outlets(barriers, reaches, seaward)
    operations = above_outlets(operations, reaches, seaward)
    # Points are placed on the whole network, so that one in a basin left out is not drawn to a basin that is kept.
    chosen = Network(reaches, barriers.frame.iloc[:0])
    kept = chosen.reaches if network.basins is None else chosen.select(network.basins).reaches
    placed_obstacles, lost_obstacles = place(barriers, "obstacles", obstacle_rules, reaches, kept, problems)
    placed_surveys, lost_surveys = place_surveys(operations, survey_rules, reaches, kept, problems)
    if surveys and placed_surveys.empty:
        raise InputError(f"{operations.table.name}: no surveys are left. {_why(lost_surveys)}")
    if len(barriers.frame) and placed_obstacles.empty:
        problems.warnings.append(f"No obstacle is used. {_why(lost_obstacles)}")
    water = with_still_water(kept, network, problems)
    built = Network(water.reaches, placed_obstacles)
    name_obstacles(built, ways_not_taken, problems)
    _log.info("%s pieces of river, %s surveys", f"{len(built.pieces.end):,}", f"{len(placed_surveys):,}")

    others = reaches[~reaches.reach_id.isin(kept.reach_id)]
    excluded = [*(left_out(*rows) for rows in given.dropped), left_out("reaches", others.reach_id, OTHER_BASIN)]
    named = [
        (name, points, source)
        for name, points, source in (("obstacles", barriers, obstacles), ("surveys", operations, surveys))
        if source
    ]
    for name, points, _ in named:
        excluded.append(
            left_out(name, pd.Series(points.repeated_ids, dtype="str"), "it repeats an earlier row, which counts")
        )
    record = Record(
        excluded=pd.concat([*excluded, lost_obstacles, lost_surveys, water.excluded], ignore_index=True),
        problems=problems.places(reaches.crs),
        warnings=problems.warnings,
        formats={"reaches": given.layout} | {name: points.layout for name, points, _ in named},
        rows_read={"reaches": len(given.frame) + sum(len(ids) for table, ids, _ in given.dropped if table == "reaches")}
        | {name: len(points.frame) + len(points.repeated_ids) for name, points, _ in named},
        hashes=given.hashes | outlet_hashes | raster_hashes | {name: points.digest for name, points, _ in named},
        seconds={"read": read - started, "build": time.perf_counter() - read},
        sources={"network": network.stored()} | {name: source.stored() for name, _, source in named},
        other_reaches=others if len(others) else None,
        unused_columns=problems.unused_columns,
    )
    if water.table:
        record.formats["water"] = OWN
        record.rows_read["water"] = len(water.table.frame)
        record.hashes["water"] = water.table.digest
    lengths = operations.lengths
    if lengths is not None:
        lengths = lengths[find(lengths.operation_id, placed_surveys.operation_id) >= 0]
    return Inputs(built, placed_surveys, lengths, water.stretches, record)


def _why(excluded: pd.DataFrame) -> str:
    if excluded.empty:
        return "The table has no rows."
    far = excluded.reason.str.contains("max_snap_m").any()
    advice = "Check the coordinates, their order and their crs." if far else "Check the rows, and the study's filters."
    return f"Left out: {tally(excluded)}. {advice}"
