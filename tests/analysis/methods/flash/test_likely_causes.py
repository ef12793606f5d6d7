"""Which unstated settings are named, given the misfits that real kinds of recording leave."""

import pytest

from photherm.analysis.methods.flash.shared_fit.causes import fewest_causes

SETS = (), ("coating",), ("band",), ("coating", "band")


@pytest.mark.parametrize(
    ("misfits", "named"),
    [
        pytest.param((8.3, 1.4, 2.6, 0.74), (), id="bare laminate"),
        pytest.param((2.8, 0.5, 2.8, 0.5), ("coating",), id="faint paint"),
        pytest.param((930, 24, 900, 20), ("coating",), id="painted laminate"),
        pytest.param((900, 400, 300, 0.5), ("coating", "band"), id="paint and counts"),
    ],
)
def test_a_cause_is_named_only_if_it_earns_its_place(misfits, named):
    assert fewest_causes(SETS[-1], dict(zip(SETS, misfits, strict=True)).get) == named


@pytest.mark.parametrize(
    ("misfits", "sharp", "named"),
    [
        pytest.param((1.25, -0.35, 1.2, -0.35), True, ("coating",), id="faint paint"),
        pytest.param((1.25, -0.35, 1.2, -0.35), False, (), id="or sideways flow"),
        pytest.param((0.1, -0.3, -0.1, -0.3), True, (), id="chance"),
        pytest.param((70, 0.4, -0.4, -0.4), True, ("band",), id="the better of two"),
    ],
)
def test_a_faint_cause_is_named_only_where_edges_are_sharp(misfits, sharp, named):
    excess = dict(zip(SETS, misfits, strict=True)).get
    assert fewest_causes(SETS[-1], excess, sharp=sharp) == named
