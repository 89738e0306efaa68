import numpy as np
import pytest

from tabasco import Study
from tabasco.fitting.field import fit as with_field
from tabasco.fitting.field.pits import out_of_pits
from tabasco.fitting.field.spreads import _curving_up, _updated, moved, search_spreads
from tests.studies import estimates, poor_year_and_rich_year


def test_a_search_that_stopped_short_of_the_ceiling_goes_on_and_one_at_the_optimum_stays():
    objective = with_field.FieldObjective(poor_year_and_rich_year(bend=0.6)._specified[0])
    searched, free = with_field._masks(objective.model)
    best = with_field.search(objective, objective.start, None, 0.01)
    assert out_of_pits(best, searched, free, 0.01) is best

    higher = 2.5 * (np.array(objective.model.parameters.names) == "crowding_ceiling")
    stopped = best._replace(laplace=moved(best.laplace, higher, free))
    assert stopped.laplace.value > best.laplace.value + 2
    assert out_of_pits(stopped, searched, free, 0.01).laplace.value == pytest.approx(best.laplace.value, abs=0.2)

    # From this near, a probe lands beyond the optimum, where the slope leads back.
    near = search_spreads(moved(best.laplace, 0.4 * higher, free), searched & (higher == 0), free)
    assert near.laplace.value > best.laplace.value + 1
    assert out_of_pits(near, searched, free, 0.01).laplace.value == pytest.approx(best.laplace.value, abs=0.2)


def test_ever_shorter_steps_over_a_jump_in_the_slope_leave_a_usable_hessian():
    rng = np.random.default_rng(0)
    guess = np.diag([100.0, 30, 3, 1, 0])  # the last parameter is not searched
    jump = np.array([1.0, -0.5, 1, 0.3, 0])
    hessian = guess
    for length in 0.5 ** np.arange(4, 24):
        step = length * np.append(rng.normal(size=4), 0)
        hessian = _updated(hessian, step, guess @ step + jump, guess)
        errors = np.diag(hessian)[:4] ** -0.5
        assert np.linalg.eigvalsh(hessian[:4, :4] * np.outer(errors, errors))[0] > 1e-7
        measured, is_sound = _curving_up(guess[:4, :4], hessian[:4, :4])
        assert is_sound
        np.testing.assert_allclose(measured, guess[:4, :4], atol=1e-3)


def test_a_step_on_a_smooth_slope_teaches_its_curvature():
    true = np.array([[50.0, 9], [9, 2]])
    step = np.array([0.1, 0.2])
    np.testing.assert_allclose(_updated(np.eye(2), step, true @ step, np.eye(2)) @ step, true @ step)


@pytest.mark.long
def test_frances_crowding_does_not_depend_on_where_the_search_starts(shared):
    """From the default start, the search passes a pit at half the best ceiling, with a stock a sixth higher."""
    starts = {}, {"crowding_bend": {"start": 0.7}, "crowding_ceiling": {"start": 0.03}}
    fits = [Study.from_file(shared / "studies" / "france-all.toml", parameters=each).fit() for each in starts]
    first, second = (estimates(fit).estimate["crowding_ceiling"] for fit in fits)
    assert first == pytest.approx(second, rel=0.15)
