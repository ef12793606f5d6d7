import numpy as np
import pytest

from photherm.analysis import Settings
from photherm.analysis.processing.budget import Budget
from photherm.analysis.processing.flagging import determined


class Plate(Settings):
    side: float = 2.0
    side_std: float = 0.001
    mass: float = 3.0
    mass_std: float = 0.5


def quantities(plate):
    return {"area": plate.side**2, "masses": np.array([0, 2]) * plate.mass}


def test_each_input_contributes_its_sensitivity_times_its_uncertainty():
    budget = Budget(quantities(Plate()))
    budget.perturb(Plate(), quantities)
    budget.add("drift", {"area": 3.9})
    assert budget.inputs("area") == pytest.approx({"side": 0.004, "drift": 0.1}, rel=1e-3)
    assert (budget.inputs("masses", 0), budget.inputs("masses", 1)) == ({}, {"mass": 1.0})


def test_a_value_at_a_bound_or_half_uncertain_is_not_given():
    found = determined(np.ones(4), [0.49, 0.51, np.nan, 0.0], [False, False, False, True])
    np.testing.assert_equal(found, [1, np.nan, np.nan, np.nan])
