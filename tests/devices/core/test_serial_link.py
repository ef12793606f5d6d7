import os
from contextlib import closing

import pytest

from photherm.devices import DeviceError
from photherm.devices.core.serial_link import SerialLink
from photherm.simulators.core.serial_server import SerialServer


@pytest.mark.parametrize("fault", ["silent", "garbled", "disconnected"])
def test_a_fault_is_named_and_the_link_recovers(fault):
    with (
        closing(SerialServer({"V?": "V1 12.50\r\n"}.get)) as server,
        closing(SerialLink("supply", server.url, timeout=0.5)) as link,
    ):
        assert link.number("V?", "V1 ") == 12.5
        server.fault = fault
        with pytest.raises(DeviceError, match=f"supply .*{fault}"):
            link.query("V?")
        server.fault = None
        assert link.query("V?") == "V1 12.50"


@pytest.mark.skipif(os.name == "nt", reason="Windows has no pseudo-terminals")
def test_an_adapter_that_is_pulled_gives_a_clear_error_and_frees_the_port():
    instrument, adapter = os.openpty()
    with closing(SerialLink("laser", os.ttyname(adapter))) as link:
        link.write("LAS:OUT 0")
        os.close(instrument)
        os.close(adapter)
        with pytest.raises(DeviceError, match="laser was disconnected from"):
            link.query("LAS:OUT?")
        with pytest.raises(DeviceError, match="laser cannot be reached"):
            link.query("LAS:OUT?")
