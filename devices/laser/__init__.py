"""The laser diode and its controllers."""
