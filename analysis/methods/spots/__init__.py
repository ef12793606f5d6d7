"""Pulsed flying spot: in-plane diffusivity from how each spot spreads."""
