"""A source heats the virtual sample, or the dry run says that it cannot."""

import pytest

from photherm.plans import flash

TINY = {"camera": {"pixel_size": "6 mm", "frame_rate": 50, "source": {"width": 12, "height": 10}}}


@pytest.mark.parametrize(
    ("kind", "heated"), [("tiles", True), ("layered", True), ("coupon", False)]
)
def test_a_flash_heats_the_sample_or_a_warning_clears_the_lamp(dry_run, caplog, kind, heated):
    s = dry_run("flash", TINY | {"simulation": {"sample": {"kind": kind}}})
    (uid, _) = s.RE(flash(s.camera, s.lamp, duration=0.5, repeats=2, cooling=0, methods=()))
    frames = s.data.run(uid).recording().read(0, 25).astype(float)
    assert (frames[6].mean() - frames[0].mean() > 20 * abs(frames[1] - frames[0]).mean()) == heated
    assert caplog.text.count("[lamp] has fired, but it cannot heat") == (not heated)
