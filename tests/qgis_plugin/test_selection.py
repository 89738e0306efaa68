"""The obstacles that a scenario changes are those that are selected on the map."""

import json
import subprocess
from pathlib import Path

import geopandas as gpd


def test_numbers_from_the_wrong_field_do_not_remove_other_obstacles(tmp_path, need):
    need(Path("/usr/lib/python3/dist-packages/qgis").exists(), "no QGIS: apt-get install python3-qgis")
    points = gpd.GeoSeries.from_xy([400_000, 401_000], [6_700_000] * 2, crs=2154)
    fitted = gpd.GeoDataFrame({"obstacle_id": [2, 1], "snap_distance_m": 300.0}, geometry=points)
    fitted.to_file(tmp_path / "results.gpkg", layer="obstacles", VERSION="1.2")
    own = gpd.GeoDataFrame({"code": [2.0, 1.0]}, geometry=points.translate(0, 300).to_crs(4326))
    own.to_file(tmp_path / "own.gpkg", VERSION="1.2")

    here = Path(__file__).parent
    command = ["/usr/bin/python3", here / "select_in_qgis.py", here.parents[1] / "qgis_plugin", tmp_path]
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "PATH": "/usr/bin"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert seen["code"] == ["2"]
    assert "stands 1,044 m from the fit's obstacle 1" in seen["fid"]
