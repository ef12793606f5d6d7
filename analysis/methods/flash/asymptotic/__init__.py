"""``flash-asymptotic``: resistance from an amplitude and a calibration curve."""
