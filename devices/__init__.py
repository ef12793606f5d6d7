"""ophyd devices and the transports under them. They take and give plain SI numbers."""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported when it is first used, so that the
# guardian process loads neither ophyd nor NI's driver.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
