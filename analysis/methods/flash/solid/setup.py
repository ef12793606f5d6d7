"""The setup of flash-3d."""

from photherm.analysis.inputs.quantities import Length
from photherm.analysis.methods.flash.setup import StackSetup


class SolidSetup(StackSetup):
    """A plate or a stack with defects. Heat that flows sideways needs ``pixel_size``, in metres."""

    pixel_size: Length
