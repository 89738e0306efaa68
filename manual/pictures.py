"""Draw the pictures of `docs/pictures` again, from made-up data: `python -m manual.pictures [RESULTS]`.

RESULTS is the tutorial's results folder, if you have one. Otherwise the tutorial's study is fitted.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import tabasco
from manual import ROOT
from tabasco import report

_COMMON = {"log_recruitment[2000]": 6, "passability": 0.3, "observation_sd": 1}
_ENGINES: dict[str, tuple[str, dict[str, float]]] = {
    "Gaussian: the eels that fail disappear": ("gaussian", {"sigma_km": 45}),
    "Mirror: they turn back, and settle below": ("mirror", {"sigma_km": 45, "width_exponent": 0}),
    "Markov: they wait at its foot, and try again": (
        "markov",
        {"steps": 60, "upstream_probability": 0.6, "stay_intercept": -1},
    ),
}
_REACH_KM = 2
_DAM_KM = 30


def engines_at_a_dam() -> Figure:
    river = pd.DataFrame({"reach_id": range(1, 51), "downstream_id": range(50)})
    river = river.assign(length_km=_REACH_KM, width_m=10, catchment_km2=500)
    dam = pd.DataFrame({"reach_id": [_DAM_KM // _REACH_KM], "position": [1]})
    figure = Figure((6.4, 6.4), layout="constrained")
    for axes, (title, (engine, values)) in zip(figure.subplots(3, sharex=True), _ENGINES.items(), strict=True):
        model = {"preset": "2016", "engine": engine}
        reaches = tabasco.Study(river, dam, model=model, parameters=_COMMON | values).simulate().reaches()
        edges_km = [*reaches.sea_distance_km, _REACH_KM * len(reaches)]
        axes.stairs(reaches.density_100m2, edges_km, fill=True, color="#8fc4e8", label="with the dam")
        axes.stairs(reaches.density_100m2_no_obstacles, edges_km, baseline=None, color="#17507f", label="without it")
        axes.axvline(_DAM_KM, color="#c8371e", linewidth=3, label="the dam")
        axes.set(xlim=(0, 80), ylabel="Eels per 100 m²")
        axes.set_title(title, loc="left")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False)
    figure.axes[-1].set_xlabel("Distance from the sea (km)")
    return figure


def inputs(fit: tabasco.Fit) -> Figure:
    figure = Figure((6.4, 5.4), layout="constrained")
    axes = figure.subplots()
    reaches = fit.network.reaches
    reaches.plot(ax=axes, color="#3f8fc9", linewidth=0.3 + reaches.width_m / 15, label="rivers.gpkg")
    fit.surveys().plot(ax=axes, color="white", edgecolor="black", markersize=18, zorder=3, label="fishing.csv")
    fit.obstacles().plot(ax=axes, color="#c8371e", marker="^", markersize=36, zorder=4, label="weirs.csv")
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _tutorial_fit() -> tabasco.Fit:
    with tempfile.TemporaryDirectory() as folder:
        return tabasco.Study.from_file(tabasco.init(ROOT / "data" / "tutorial", Path(folder) / "study.toml").path).fit()


if __name__ == "__main__":
    tutorial = tabasco.load(sys.argv[1]) if sys.argv[1:] else _tutorial_fit()
    pictures = {
        "engines": engines_at_a_dam(),
        "tutorial-inputs": inputs(tutorial),
        "tutorial-density": report.plot_density(tutorial),
        "tutorial-stock": report.plot_stock(tutorial),
        "tutorial-ranking": report.plot_ranking(tabasco.Management(tutorial, draws=50).rank(5), 5),
    }
    for name, picture in pictures.items():
        picture.savefig(ROOT / "docs" / "pictures" / f"{name}.png", dpi=100, bbox_inches="tight")
