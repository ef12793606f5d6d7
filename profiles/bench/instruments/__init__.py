"""One module for each section of a bench file: its settings, and how to connect it."""

from photherm.profiles.bench.instruments.registry import INSTRUMENTS

__all__ = ["INSTRUMENTS"]
