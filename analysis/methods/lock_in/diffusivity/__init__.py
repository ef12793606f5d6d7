"""From the waves along a bar or around a spot to a diffusivity."""
