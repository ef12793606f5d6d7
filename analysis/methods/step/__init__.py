"""Step heating: the diffusivity of a bar that is heated at one end."""
