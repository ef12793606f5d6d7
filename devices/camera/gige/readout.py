"""Choosing the part of a GigE camera's sensor that is read."""

from contextlib import suppress

from photherm.devices.camera.gige.families import Family
from photherm.devices.camera.gige.genicam import Nodes
from photherm.devices.core.errors import DeviceError, LimitError

Window = tuple[tuple[int, int], tuple[int, int]]
"""The rows and then the columns, each as the first and one past the last."""

# For each entry of IRWindowing, how many times fewer rows are read, and so how many times faster.
_SPEED_UPS = (1, 2, 4)


def speed_up(nodes: Nodes, family: Family) -> int:
    """Return how many times faster the camera runs than its entry for the rate says."""
    return _SPEED_UPS[nodes.integer("IRWindowing")] if family.bands else 1


def select_band(nodes: Nodes, family: Family, window: Window | None) -> bool:
    """Choose the band of a camera that reads only bands, and say whether that was a change.

    After a change the camera needs some seconds, and may drop its link.
    """
    if not (family.bands and window):
        return False
    (full, width), (rows, columns) = family.bands, window
    bands = [((full - full // n) // 2, (full + full // n) // 2) for n in _SPEED_UPS]
    if columns != (0, width) or rows not in bands:
        choices = " or ".join(str(list(band)) for band in bands)
        raise LimitError(
            f"{nodes.name}, a {family.title} camera, reads only bands; "
            f"use x = [0, {width}] and y = {choices}"
        )
    if nodes.integer("IRWindowing") == bands.index(rows):
        return False
    nodes.offer("OffsetY", 0)
    nodes.write("Height", min(nodes.integer("Height"), rows[1] - rows[0]))  # it must fit first
    with suppress(DeviceError):  # the link may drop before the reply; `set_window` checks it
        nodes.write("IRWindowing", bands.index(rows))
    return True


def set_window(nodes: Nodes, family: Family, window: Window | None) -> None:
    """Set the image's size and place, and leave out any rows of metadata that are optional."""
    if window is None:
        if (height := nodes.integer("Height")) in family.heights_with_metadata:
            nodes.write("Height", family.heights_with_metadata[height])
        return
    rows, columns = window
    if family.bands:
        if family.bands[0] != speed_up(nodes, family) * (rows[1] - rows[0]):
            raise DeviceError(f"{nodes.name} did not change its IRWindowing; restart it")
        rows = 0, rows[1] - rows[0]
    elif family.heights_with_metadata and rows[1] > (
        most := max(family.heights_with_metadata.values())
    ):
        raise LimitError(f"{nodes.name} has {most} rows of pixels; the others are metadata")
    for size, offset, (first, end), extra in [
        ("Width", "OffsetX", columns, 0),
        ("Height", "OffsetY", rows, family.header_rows),
    ]:
        nodes.offer(offset, 0)  # an earlier offset limits the size
        nodes.write(size, end - first + extra)
        if first:
            nodes.write(offset, first)
