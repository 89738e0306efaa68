import numpy as np
import pandas as pd
import pytest

from tabasco import InputError, removal

CATCHES = pd.DataFrame({"pass_1": [40, 25, 12], "pass_2": [18, 9, 7], "pass_3": [7, 5, 2]})


def test_numpy_scalars_and_series_give_what_plain_values_give():
    plain = removal(CATCHES, "hierarchical", passes=2, pass_decline=(0.1, 0.2), seed=3)
    prior = pd.Series({"mean": 0.1, "sd": 0.2})
    other = removal(CATCHES, np.str_("hierarchical"), passes=np.float64(2), pass_decline=prior, seed=np.int64(3))
    pd.testing.assert_frame_equal(other.table, plain.table)
    pd.testing.assert_frame_equal(other.parameters, plain.parameters)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": None}, "method must be one name"),
        ({"passes": 0}, "passes must be a whole number of 1 or more"),
        ({"passes": "2"}, "passes must be a whole number"),
        ({"pass_decline": 0.2}, "a mean and a standard deviation"),
        ({"pass_decline": (np.nan, 1)}, "The mean of pass_decline"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"source": 3}, "removal"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        removal(**{"source": CATCHES} | arguments)
