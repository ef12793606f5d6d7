"""Finding in the frames when the heating began."""
