"""Small layers and tables, in metres east and north of a place in Brittany."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

X, Y = 300_000, 6_800_000
TREE = [
    [(0, 5000), (0, 0)],
    [(-3000, 9000), (0, 5000)],
    [(3000, 9000), (0, 5000)],
    [(1000, 14000), (3000, 9000)],
    [(7000, 12000), (3000, 9000)],
]
"""Five lines drawn with the flow. The sea is at (0, 0)."""
TREE_LINKS = {1: None, 2: 1, 3: 1, 4: 3, 5: 3}


def line(points):
    points = np.array(points, float)
    points[:, :2] += (X, Y)
    return shapely.LineString(points)


def layer(lines, ids="reach_id", **columns):
    shapes = [each if isinstance(each, shapely.Geometry) else line(each) for each in lines]
    numbers = {ids: range(1, len(shapes) + 1)} if ids else {}
    return gpd.GeoDataFrame(numbers | columns, geometry=shapes, crs=2154)


def points(*places, **columns):
    return pd.DataFrame({"x": [X + east for east, _ in places], "y": [Y + north for _, north in places], **columns})


def links(study):
    reaches = study.network.reaches
    pairs = zip(reaches.reach_id, reaches.downstream_id, strict=True)
    return {reach: None if pd.isna(below) else below for reach, below in pairs}


def obstacles_below(study):
    """For each reach, the obstacles between its head and the sea, found by walking down; None if cut off."""
    reaches = study.network.reaches.set_index("reach_id").to_dict("index")
    obstacles = list(study.network.obstacles[["obstacle_id", "reach_id", "position"]].itertuples(index=False))
    found = {}
    for start, row in reaches.items():
        found[start] = set() if row["reaches_sea"] else None
        reach, top = start, 1.0
        while row["reaches_sea"] and not pd.isna(reach):
            found[start] |= {name for name, on, position in obstacles if on == reach and position <= top}
            reach, top = reaches[reach]["downstream_id"], reaches[reach]["downstream_position"]
    return found


def warned(study, *words):
    return any(all(word in warning for word in words) for warning in study.warnings)


def reasons(study):
    return dict(zip(study.excluded.id, study.excluded.reason, strict=True))
