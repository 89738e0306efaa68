"""Damage a clean network in each way that real layers are damaged, and get the clean result back."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import LineString, MultiLineString, Point

from tabasco import InputError, Study
from tests.depth import examples
from tests.network.test_network import X, Y, fork
from tests.studies import PUBLISHED

PARAMETERS = {"sigma_km": 4, "passability": 0.6, "confluence_exponent": 0.8, "log_recruitment[2000]": 5}
SEA = pd.DataFrame({"x": [X], "y": [Y]})


def clean_rivers(seed, count=14):
    """Each node lies a kilometre farther inland than its parent, on a row of its own."""
    rng = np.random.default_rng(seed)
    parent = [-1, 0, 0] + [int(rng.integers(1, i)) for i in range(3, count)]
    tops, catchment = [], rng.uniform(1, 3, count)
    for i, below in enumerate(parent):
        tops.append((tops[below][0] + 1000 if i else X + 1000, Y + 300 * i + rng.uniform(0, 90) * bool(i)))
    for i in range(count - 1, 0, -1):
        catchment[parent[i]] += catchment[i]
    feet = [(X, Y)] + [tops[below] for below in parent[1:]]
    lines = [LineString([top, np.add(top, foot) / 2, foot]) for top, foot in zip(tops, feet, strict=True)]
    columns = {"reach_id": range(count), "catchment_km2": catchment, "width_m": 3}
    return gpd.GeoDataFrame(columns, geometry=lines, crs=2154), rng


def eels(rivers, **keys):
    weir = gpd.GeoDataFrame({"obstacle_id": [1]}, geometry=[Point(X + 300, Y)], crs=2154)
    fit = Study({"source": rivers, **keys}, weir, model=PUBLISHED, parameters=PARAMETERS).simulate()
    assert fit.counts.read[0] == len(fit.reaches()) + (fit.excluded.table == "reaches").sum()
    return fit.reaches().set_index("reach_id").eels.sort_index(), fit


def changed(rivers, rng, change):
    chosen = rng.random(len(rivers)) < 0.4
    chosen[rng.integers(len(rivers))] = True
    return rivers.set_geometry(
        [change(line) if hit else line for line, hit in zip(rivers.geometry, chosen, strict=True)], crs=2154
    )


def with_extra(rivers, lines):
    extra = gpd.GeoDataFrame(
        {"reach_id": 100 + np.arange(len(lines)), "catchment_km2": 0.1, "width_m": 3}, geometry=lines, crs=2154
    )
    return pd.concat([rivers, extra], ignore_index=True)


DAMAGE = {
    "against the flow": lambda rivers, rng: changed(rivers, rng, shapely.reverse),
    "all against the flow": lambda rivers, rng: rivers.set_geometry(rivers.geometry.reverse()),
    "gaps": lambda rivers, rng: changed(
        rivers, rng, lambda line: shapely.transform(line, lambda xy: np.add(xy, (0, 0.5)))
    ),
    "multipart": lambda rivers, rng: changed(
        rivers, rng, lambda line: MultiLineString([line.coords[1:][::-1], line.coords[:2]])
    ),
    "z": lambda rivers, rng: changed(rivers, rng, lambda line: shapely.force_3d(line, -9999)),
    "surplus": lambda rivers, rng: with_extra(
        rivers, [None, LineString(), LineString([(X, Y), (X, Y)]), rivers.geometry[3].reverse()]
    ),
    "another crs": lambda rivers, rng: rivers.to_crs("IGNF:LAMB93"),
    "shuffled": lambda rivers, rng: rivers.sample(frac=1, random_state=rng),
}


@pytest.mark.parametrize("damage", DAMAGE)
@examples(10)
@given(st.integers(0, 10**6))
def test_a_damaged_network_gives_the_clean_result(damage, seed):
    rivers, rng = clean_rivers(seed)
    found, fit = eels(DAMAGE[damage](rivers, rng), **({"outlets": SEA} if seed % 2 else {}))
    pd.testing.assert_series_equal(found, eels(rivers)[0], rtol=1e-7)
    assert "flow" not in damage or "drawn against the flow, and turned round" in fit.problems.kind.tolist()


@examples(10)
@given(st.integers(0, 10**6))
def test_a_tributary_that_ends_mid_line_cuts_the_main_line(seed):
    """With equal catchments, joining two reaches into one line changes nothing."""
    rivers, _ = clean_rivers(seed)
    rivers["catchment_km2"] = 5.0
    expected = eels(rivers, outlets=SEA)[0]
    rivers.loc[0, "geometry"] = LineString([*rivers.geometry[1].coords, *rivers.geometry[0].coords[1:]])
    found, fit = eels(rivers.drop(1), outlets=SEA)
    np.testing.assert_allclose(found, [expected[0] + expected[1], *expected[2:]], rtol=1e-7)
    assert fit.problems.query("table == 'reaches'").id.tolist() == ["2"]


@examples(10)
@given(st.integers(0, 10**6))
def test_a_braid_and_a_delta_stay_as_habitat_and_a_stray_line_gets_no_eels(seed):
    rivers, _ = clean_rivers(seed)
    top, middle, foot = rivers.geometry[1].coords
    braid = LineString([top, np.add(middle, (0, -120)), foot])
    delta, stray = LineString([foot, (X, Y - 1500)]), LineString([(X, Y - 5000), (X + 700, Y - 5000)])
    found, fit = eels(with_extra(rivers, [braid, delta, stray]), outlets=SEA)
    reaches = fit.reaches().set_index("reach_id")
    np.testing.assert_allclose(reaches.sea_distance_km[:14], eels(rivers)[1].reaches().sea_distance_km)
    assert (found[100] > 0, found[101] > 0, found[102], fit.network.basins) == (True, True, 0, [0])
    stock = fit.stock().iloc[-1]
    assert found.sum() + stock.blocked == pytest.approx(stock.recruits)
    assert any("0.7 km" in warning for warning in fit.warnings)


@pytest.mark.parametrize("evidence", [{"height_m": 20}, {"catchment_km2": 480}, {"river_name": "la Vilaine"}])
def test_a_dam_nearer_to_a_brook_goes_on_the_river_when_there_is_evidence(evidence):
    rivers = fork().assign(catchment_km2=[510, 500, 2, 1], river_name=["VILAINE", "Vilaine", "Ruisseau du Pré", None])
    dam = pd.DataFrame({"obstacle_id": [1], "type": "dam", "x": X + 1040, "y": Y + 120})
    weighed, plain = Study(rivers, dam.assign(**evidence)), Study(rivers, dam)
    assert (weighed.network.obstacles.reach_id[0], plain.network.obstacles.reach_id[0]) == ("a", "b")
    assert plain.problems.query("table == 'obstacles'").kind.tolist() == ["a much larger river is nearly as close"]
    assert Study(rivers, dam.assign(reach_id="b", **evidence)).network.obstacles.reach_id[0] == "b"


def test_swapped_and_mislabelled_coordinates_are_named():
    at = gpd.points_from_xy([X + 50], [Y], crs=2154).to_crs(4326)
    for columns, message in [({"lon": at.y, "lat": at.x}, "swapped"), ({"x": at.x, "y": at.y}, "look like degrees")]:
        with pytest.raises(InputError, match=message):
            _ = Study(fork(), pd.DataFrame(columns)).network


def test_yamaska_becomes_a_tree_with_every_kilometre_accounted_for(shared):
    folder = shared / "data" / "samples" / "yamaska"
    network = {"source": folder / "yam_riv.shp", "outlets": folder / "yam_out.shp"}
    fit = Study(network, folder / "yam_bar.shp", model=PUBLISHED, parameters=PARAMETERS).simulate()
    reaches = fit.reaches()
    assert (round(reaches.length_km.sum()), len(fit.network.basins)) == (309, 1)
    assert (reaches.eels > 0).tolist() == reaches.reaches_sea.tolist()
    assert fit.counts.read.tolist() == [712, 14]
