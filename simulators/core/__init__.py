"""The simulated world: its clock, wires, optics and faults."""
