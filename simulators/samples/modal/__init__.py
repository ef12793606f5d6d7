"""Sound plates solved by modes: waves in the plane, and decays that are exact in time."""
