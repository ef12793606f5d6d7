"""Detecting the onset of a whole recording, for a setup that leaves it out."""

from contextlib import suppress

from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.core.recording import Recording
from photherm.analysis.inputs.setup import Setup
from photherm.analysis.onset.detector import OnsetDetector
from photherm.analysis.onset.fits import Onset
from photherm.analysis.processing.clipping.saturation import ClippingWatch
from photherm.analysis.processing.pixel_selection import PixelChoice


def find_onset(recording: Recording, setup: Setup) -> Onset:
    """Read the recording, within the setup's crop and without its bad pixels."""
    pulse = getattr(setup, "flash_duration", 0.0)
    detector = OnsetDetector(setup.heating, pulse, getattr(setup, "face", None))
    pixels = PixelChoice(setup)
    for time, frames in recording.blocks():
        detector.update(time, pixels.select(frames))
    # A time range may pick one of several shots, or may start after the only one.
    if setup.time_range:
        with suppress(NoSignalError):
            return detector.result(setup.time_range)
    try:
        return detector.result()
    except NoSignalError as error:
        watch = ClippingWatch(setup.saturation)
        for time, frames in recording.blocks():
            watch.add(time, pixels.select(frames))
        causes = [str(error), *(warning.rstrip(".") for warning in watch.result().warnings)]
        raise NoSignalError(". ".join(causes)) from error
