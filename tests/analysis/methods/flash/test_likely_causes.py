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
