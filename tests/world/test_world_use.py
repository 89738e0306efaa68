"""The made-up world as users meet it."""

import json

import numpy as np
import pandas as pd
import pytest

from tabasco import InputError, OutputError, Study, World
from tabasco.inputs.demo_rivers import make_rivers, make_weirs

SETTINGS = {"years": [2021, 2023], "sites": 40}
BARE = pd.DataFrame(
    {"reach_id": ["007", "=b"], "downstream_id": [None, "007"], "length_km": 4.0, "width_m": 3.0, "catchment_km2": 20.0}
)


@pytest.fixture(scope="module")
def rivers():
    rng = np.random.default_rng(1)
    reaches = make_rivers(rng)
    return Study({"source": reaches, "basins": [2]}, make_weirs(reaches, rng))


@pytest.fixture(scope="module")
def world(rivers):
    return World(rivers, SETTINGS, seed=3)


def test_a_seed_fixes_the_world_and_fishing_it_otherwise_leaves_its_eels_alone(rivers, world):
    otherwise = World(rivers, SETTINGS | {"sites": 5, "capture_probability": 0.2}, seed=3)
    np.testing.assert_array_equal(otherwise.stock().eels, world.stock().eels)
    assert not np.allclose(World(rivers, SETTINGS, seed=4).stock().eels, world.stock().eels)


@pytest.fixture(scope="module")
def bare_world():
    return World(Study(BARE), SETTINGS)


def test_a_bare_table_has_no_map(bare_world):
    with pytest.raises(InputError, match="bare table"):
        bare_world.map()


@pytest.mark.parametrize("bare", [False, pytest.param(True, marks=pytest.mark.long)])
def test_the_written_study_is_the_worlds_own_and_the_truth_is_beside_it(world, bare_world, bare, tmp_path):
    world = bare_world if bare else world
    read, own = Study.from_file(world.write(tmp_path, lengths=not bare, valued=1)), world.study(lengths=not bare)
    assert read.excluded.empty
    pd.testing.assert_frame_equal(read.surveys, own.surveys)
    assert read.lengths is None if bare else read.lengths.equals(own.lengths)
    pd.testing.assert_frame_equal(read.network.obstacles, own.network.obstacles)
    np.testing.assert_array_equal(read.network.pieces.sea_distance_km, own.network.pieces.sea_distance_km)
    assert read.network.obstacles.passability.isna().all()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "truth/stock.csv"), world.stock())
    record = json.loads((tmp_path / "world.json").read_text())
    again = World(read, record["settings"], seed=record["seed"])
    pd.testing.assert_frame_equal(again.study().surveys, own.surveys)


def test_a_users_own_study_file_is_not_overwritten(world, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(OutputError, match="Choose another folder"):
        world.write(tmp_path, valued=0)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_map_shows_each_age(world):
    young, old = world.reaches(ages=0), world.reaches(ages=(1, 24))
    np.testing.assert_allclose(young.eels + old.eels, world.reaches().eels)
    ax, _ = world.map(ages=[0, (1, 24)]).axes
    assert ax.get_title() == f"Age 0: {young.eels.sum():,.0f} eels"
    lightness = ax.collections[0].get_colors()[:, :3].sum(axis=1)
    assert lightness[young.density_100m2.argmax()] < lightness[young.density_100m2.argmin()]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda world: World(BARE), "A Study is needed"),
        (lambda world: World(Study(BARE)), "no surveys to take the years from"),
        (lambda world: World(Study(BARE), {"growth": 50}), "Did you mean 'growth_"),
        (lambda world: World(Study(BARE), {"years": [2023, 2020]}), "the first and the last"),
        (lambda world: World(Study(BARE), SETTINGS | {"blocked_mortality": 30}), "less than or equal to 1"),
        (lambda world: World(world.study(), {"years": [2022, 2023]}), "40 surveys are outside the world's years"),
        (lambda world: world.reaches(2000), "no year 2000"),
        (lambda world: world.reaches(ages=range(5)), "the first and the last"),
        (lambda world: world.stock("units"), "Did you mean 'unit'"),
        (lambda world: world.gain(["nowhere"]), "No obstacle has the id nowhere"),
    ],
)
def test_a_wrong_call_is_named(world, call, message):
    with pytest.raises(InputError, match=message):
        call(world)
