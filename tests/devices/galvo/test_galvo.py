import numpy as np
import pytest
from bluesky import plan_stubs as bps
from spot_benches import small_spots

from photherm.analysis import InputError
from photherm.devices import DeviceError, LimitError
from photherm.devices.galvo.geometry import ScanGeometry

LENSLESS = {"focal_length": None, "distance": "200 mm", "mirror_spacing": "15 mm"}


def test_the_beam_turns_by_twice_the_mirrors_angle():
    assert ScanGeometry(0.5, 0.16).field([5, 0]) == pytest.approx([0.16 * np.pi / 9, 0])
    lensless = ScanGeometry(0.4, 0.2, 0.015)
    assert lensless.field([9, 9]) == pytest.approx([0.015 + 0.2 * 2**0.5, 0.2])


@pytest.mark.parametrize("galvo", [{}, LENSLESS | {"volts_per_degree": 0.8}])
def test_a_move_lands_on_its_target_within_the_slew_limit(open_session, galvo):
    bench = open_session("spots", small_spots(galvo=galvo))
    bench.RE(bps.mv(bench.galvo, (0.05, -0.03)))
    landed = bench.world.emulators["galvo"].position(bench.world.clock.now())
    assert landed == pytest.approx((0.05, -0.03), abs=1e-9)
    assert bench.galvo.read()["galvo_y"]["value"] == pytest.approx(-0.03)
    degrees = bench.world.wires["ao0"].levels / bench.galvo.geometry.volts_per_degree
    assert 900 < np.abs(np.diff(degrees)).max() * 10_000 <= 1000


def test_what_is_out_of_reach_or_too_fast_moves_nothing(open_session):
    bench = open_session("spots", small_spots(galvo={"max_angle": 9}))
    galvo, blank = bench.galvo, bench.daq.blank(0.01)
    for target, message in [
        ((0.07, 0), r"\(70, .*\) mm is outside its field"),
        ((0.06, 0), "reach of its mirrors"),
        ((np.nan, 0), "finite"),
        (0.01, r"as \(x, y\)"),
    ]:
        with pytest.raises(LimitError, match=message):
            galvo.set(target)
    step = np.repeat([[0, 0], [0.02, 0]], blank.samples // 2, axis=0)
    with pytest.raises(LimitError, match="max_slew"):
        bench.daq.set(galvo.steering(blank, step))
    with pytest.raises(DeviceError, match="would jump"):
        bench.daq.set(galvo.steering(blank, np.full((blank.samples, 2), 0.03))).wait()
    assert not bench.world.wires["ao0"].levels.any()


def test_a_bench_with_two_geometries_is_refused(open_session):
    with pytest.raises(InputError, match="focal_length for an f-theta lens"):
        open_session("spots", {"galvo": {"distance": 0.2}})
