"""How the cost of reading and building a network grows. Usage: python benchmarks/build_scaling.py"""

import multiprocessing
import resource
import time

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tabasco import Study

CASES = [("chain", 20_000, 200_000), ("combs", 100_000, 1_000_000)]


def build(shape, count):
    """Bare lines, with an obstacle to snap for every two: one river, or basins of 1,000 reaches with side streams."""
    i = np.arange(count)
    if shape == "chain":
        foot = np.column_stack([2.0 * i, 0 * i]) * 2
        top = foot + np.array([4, 0])
    else:
        foot = np.column_stack([i % 1000 // 2 * 1000, i // 1000 * 900]).astype(float)
        top = foot + np.where(i[:, None] % 2, [300, 600], [1000, 0])
        top[i % 1000 == 1], foot[i % 1000 == 1] = top[i % 1000 == 1] + np.array([1200, 0]), top[i % 1000 == 0]
    origin = np.array([300_000, 6_200_000])
    lines = shapely.linestrings(np.stack([top, foot], axis=1) + origin)
    rivers = gpd.GeoDataFrame({"reach_id": i, "width_m": 3.0, "catchment_km2": 9.0}, geometry=lines, crs=2154)
    obstacles = pd.DataFrame((top + foot)[::2] / 2 + origin + 0.5, columns=["x", "y"])
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    network = Study(rivers, {"source": obstacles, "max_snap_m": 5}).network
    assert len(network.pieces.end) == count + len(obstacles)
    return time.process_time() - started, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for shape, small, large in CASES:
            (seconds, memory), (more_seconds, more_memory) = (pool.apply(build, (shape, n)) for n in (small, large))
            print(
                f"{shape}: {small:,} reaches take {seconds:.1f} s and {memory:.0f} MB; {large:,} take "
                f"{more_seconds / seconds:.1f} times the time and {more_memory / memory:.1f} times the memory"
            )
