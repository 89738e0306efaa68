import pandas as pd
import pytest

from tabasco import InputError, Study
from tabasco.inputs.layouts import OBSTACLE_LAYOUTS
from tests.inputs.toy_layout import TOY
from tests.network.test_network import X, Y, fork

WEIRS = pd.DataFrame(
    {"WEIR_NO": ["w1", "w2"], "FALL_CM": [150, 80], "GONE": ["no", "yes"], "EAST": X + 250, "NORTH": Y}
)


@pytest.fixture
def toy():
    OBSTACLE_LAYOUTS.append(TOY)
    yield
    OBSTACLE_LAYOUTS.remove(TOY)


def test_a_layout_of_one_file_is_recognised_and_converted(toy):
    study = Study(fork(), WEIRS)
    assert study.network.obstacles[["obstacle_id", "height_m", "position"]].to_numpy().tolist() == [["w1", 1.5, 0.25]]
    assert study.excluded[["id", "reason"]].to_numpy().tolist() == [["w2", "it is demolished"]]
    assert study.counts.format.tolist() == ["tabasco", "Toy register"]


def test_the_key_layout_takes_its_choices_from_the_list(toy):
    unrecognised = WEIRS.drop(columns="WEIR_NO")
    assert Study(fork(), {"source": unrecognised, "layout": "Toy register"}).network.obstacles.height_m.tolist() == [
        1.5
    ]
    with pytest.raises(InputError, match="Did you mean 'toyregister'"):
        Study(fork(), {"source": WEIRS, "layout": "toy registry"})
    with pytest.raises(InputError, match="does not say where its rows are"):
        _ = Study(fork(), {"source": WEIRS, "layout": "tabasco"}).network


def test_a_column_of_the_users_wins_over_the_layouts(toy):
    obstacles = {"source": WEIRS.assign(measured=2.5), "columns": {"height_m": "measured"}}
    assert Study(fork(), obstacles).network.obstacles.height_m.tolist() == [2.5]
