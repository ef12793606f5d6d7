"""``flash-slab``: the diffusivity or thickness of one plate."""
