"""An example of extending photherm: an LED, a plan that shines it, and a method for effusivity."""
