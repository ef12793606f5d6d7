from contextlib import closing

from photherm.devices.laser.drivers import Srs
from photherm.profiles.bench.diagnosis import identify
from photherm.simulators.core.world import World
from photherm.simulators.instruments.laser_controllers import SrsEmulator


def test_an_srs_that_is_locked_on_ethernet_is_identified():
    emulator = SrsEmulator(World(), "port0/line1", [(0.05, 0), (0.7, 0.33)])
    emulator.ethernet = True
    with closing(emulator.server):
        assert "LDC502" in identify("laser", emulator.server.url, "srs", (), Srs.opening)
