"""The NI DAQ, which plays every shot on one clock."""
