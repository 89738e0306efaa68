"""Make up the three files of the tutorial: `python data/tutorial/make.py`. They are named as a field team might."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import tabasco
from tabasco.inputs.demo_rivers import make_rivers, make_weirs

TRUE_VALUES = {
    "sigma_km": 45,
    "width_exponent": 0.5,
    "passability": 0.9,
    "passability_height": -1.5,
    "nb_size": 6,
    **{f"log_recruitment[{year}]": level for year, level in zip(range(2020, 2024), (6.3, 6.2, 6.0, 5.9), strict=True)},
}

folder = Path(__file__).parent
rng = np.random.default_rng(1)
rivers = make_rivers(rng).query("unit == 'North'").drop(columns="unit")
rivers = rivers.set_geometry(shapely.set_precision(rivers.geometry.to_numpy(), 1), crs=rivers.crs)
weirs = make_weirs(rivers, rng, 40).assign(height_m=rng.lognormal(0.3, 0.7, 40).round(1))
weirs["type"] = np.where(weirs.height_m >= 4, "dam", "weir")
truth = tabasco.Study(rivers, weirs, parameters=TRUE_VALUES).simulate()
surveys = truth.simulate_surveys(2, sites=90, visits=2).to_crs(4326).sort_values(["year", "site_id"])
days = pd.to_timedelta(rng.integers(0, 100, len(surveys)), "D")

(folder / "rivers.gpkg").unlink(missing_ok=True)
rivers.to_file(folder / "rivers.gpkg", SPATIAL_INDEX="NO", VERSION="1.2")
weirs = weirs[["obstacle_id", "type", "height_m", "x", "y"]].astype({"x": int, "y": int})
weirs.set_axis(["Weir", "Kind", "Drop (m)", "Easting", "Northing"], axis=1).to_csv(folder / "weirs.csv", index=False)
sheet = {
    "Survey": range(1, len(surveys) + 1),
    "Station": [f"S{number + 1}" for number in pd.factorize(surveys.site_id)[0]],
    "Date": pd.to_datetime(surveys.year.astype(str) + "-06-15") + days,
    "Area (m2)": surveys.area_m2.astype(int),
    "Eels": surveys["count"].astype(int),
    "Longitude": surveys.geometry.x.round(5),
    "Latitude": surveys.geometry.y.round(5),
}
pd.DataFrame(sheet).to_csv(folder / "fishing.csv", index=False)
