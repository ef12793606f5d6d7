"""Finding defects in a shot, and fitting the model to them."""
