"""The strip heater's power supply."""
